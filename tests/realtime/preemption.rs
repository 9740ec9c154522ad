//! A pre-empted thread that is neither a holder, a waiter nor the granter delays nobody.
//!
//! In each test a thread keeps one CPU busy until the others are served on the second.

use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Access, Error, Request};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use support::linux::realtime::{Scheduling, apart, compute_until, cpus, direct, pin};
use support::linux::skip::skip;
use support::stage::{join, sleeper, start};
use support::subject::Subject;
use support::threads::until;

/// Short of the 950 ms after which the kernel lets a starved time-sharing thread run.
const BUSY: Duration = Duration::from_millis(800);

/// Runs `scenario` as the director, on the first of the two CPUs that it is given.
fn on_two_cpus(scenario: impl FnOnce([usize; 2]) + Send) {
    match cpus().first_chunk() {
        Some(&pair) => apart(|| direct(|| scenario(pair))),
        None => skip("it needs two CPUs"),
    }
}

fn run_as(scheduling: Scheduling, cpu: usize) {
    pin(cpu);
    scheduling.apply();
}

/// A thread that holds the lock until the sender is dropped.
fn holder<L: Subject>(
    lock: &Arc<L>,
    access: Access,
    scheduling: Scheduling,
    cpu: usize,
) -> (JoinHandle<()>, mpsc::Sender<()>) {
    let (release, released) = mpsc::channel();
    let (thread, task) = start(lock, move |lock| {
        run_as(scheduling, cpu);
        let _held = lock.take(access);
        released.recv().unwrap_err();
    });
    until(|| lock.state().to_string() != "free" && task.sleeps().is_some());
    (thread, release)
}

/// The low thread's release wakes the middle one, which pre-empts it, releases and computes. Any
/// wake-up that the low thread had still to send to the high one stays unsent.
fn a_granted_thread_needs_no_wake_up_from_an_earlier_releaser<L: Subject>() {
    on_two_cpus(|[busy, idle]| {
        for (access, form) in L::requests() {
            let (lock, served) = (Arc::<L>::default(), Arc::<AtomicBool>::default());
            let (low, release) = holder(&lock, Write, Scheduling::fifo(10), busy);
            let seen = Arc::clone(&served);
            let (middle, _) = sleeper(&lock, move |lock| {
                run_as(Scheduling::fifo(50), busy);
                drop(lock.ask(access, form).unwrap());
                compute_until(BUSY, || seen.load(SeqCst))
            });
            let (high, _) = sleeper(&lock, move |lock| {
                run_as(Scheduling::fifo(90), idle);
                let _held = lock.ask(Write, form).unwrap();
                served.store(true, SeqCst);
            });
            drop(release);
            let prompt = middle.join().unwrap();
            join([low, high]);
            assert!(prompt, "a writer slept on behind {access:?}, {form:?}");
        }
    });
}

/// The director pre-empts a thread that loops on `look`, wherever it has got to. On the other CPU a
/// thread then polls, times out and releases. Its priority is too low to get the observer a CPU.
///
/// That thread is real-time, because on PREEMPT_RT a time-sharing one could wait for the busy CPU in
/// the kernel. Its timer needs a kernel thread, and under a ceiling it calls `getrlimit`. Each of those
/// takes a kernel lock whose holder the director may have pre-empted.
fn nobody_waits_for<L: Subject>(look: fn(&L)) {
    on_two_cpus(|[busy, idle]| {
        for (access, form) in L::requests().into_iter().cycle().take(72) {
            let lock = Arc::<L>::default();
            let flags = Arc::new([const { AtomicBool::new(false) }; 3]);
            let [looking, served, over] = &*flags;
            // Beside a reader, only the queue can tell a poll for a read that it has to fail.
            let held = if access == Write { Read } else { Write };
            let (holding, release) = holder(&lock, held, Scheduling::NORMAL, idle);
            let shared = Arc::clone(&flags);
            let (urgent, _) = sleeper(&lock, move |lock| {
                run_as(Scheduling::fifo(90), idle);
                let _held = lock.ask(access, form).unwrap();
                shared[1].store(true, SeqCst);
            });
            let (go, gone) = mpsc::channel::<()>();
            let (other, task) = start(&lock, move |lock| {
                run_as(Scheduling::fifo(1), idle);
                gone.recv().unwrap_err();
                let forms = [Request::poll(), Request::timeout(Duration::from_millis(1))];
                let errors = forms.map(|form| lock.ask(Read, form).err());
                drop(release);
                errors
            });
            until(|| task.sleeps().is_some());
            let prompt = thread::scope(|scope| {
                let observer = scope.spawn(|| {
                    run_as(Scheduling::NORMAL, busy);
                    while !over.load(SeqCst) {
                        look(&lock);
                        looking.store(true, SeqCst);
                    }
                });
                until(|| looking.load(SeqCst));
                drop(go);
                let prompt = compute_until(BUSY, || served.load(SeqCst));
                over.store(true, SeqCst);
                observer.join().unwrap();
                prompt
            });
            join([holding, urgent]);
            let errors = other.join().unwrap();
            assert!(prompt, "{access:?}, {form:?} waited for the observer");
            assert_eq!(errors, [Error::WouldBlock, Error::TimedOut].map(Some));
        }
    });
}

fn nobody_waits_for_a_thread_that_counts_the_waiters<L: Subject>() {
    nobody_waits_for::<L>(|lock| _ = lock.waiters());
}

fn nobody_waits_for_a_thread_that_takes_the_peak<L: Subject>() {
    nobody_waits_for::<L>(|lock| _ = lock.take_peak());
}

fn nobody_waits_for_a_thread_that_polls<L: Subject>() {
    nobody_waits_for::<L>(|lock| {
        for &access in L::ACCESSES {
            drop(lock.ask(access, Request::poll()));
        }
    });
}

support::for_each_family! {
    on { rwlock: all, mutex: all }
    a_granted_thread_needs_no_wake_up_from_an_earlier_releaser,
    nobody_waits_for_a_thread_that_counts_the_waiters,
    nobody_waits_for_a_thread_that_takes_the_peak,
    nobody_waits_for_a_thread_that_polls,
}
