//! With a relay, a timed request lends its priority for its whole wait, and still times out.

use super::director::{Cue, Director, LONG, LOW, URGENT, busy_until, on_two_cpus, shared};
use fifo_rwlock::Access::Write;
use fifo_rwlock::{Error, Request, RwLockExt, inherit};
use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;
use support::linux::child::{fork, passes_in_child};
use support::linux::realtime::{Scheduling, apart, compute_until, drop_privileges, pin};
use support::linux::{relays, seccomp, signals};
use support::scene::{ACCESSES, HOUR, ask};
use support::stage::start;
use support::threads::{Task, all_asleep, until};

type Lock = inherit::RwLock<u64>;

const BRIEF: Request = Request::timeout(Duration::from_micros(300));

/// Starts a time-sharing holder that a medium thread pre-empts on `cpu`, to the end if it `stays`
/// and otherwise until a boost starts the holder. The section lasts until the urgent thread is
/// done, so a timeout that waited for the section would fail the test. Returns the cues that the
/// holder is pre-empted, and that it has started.
fn endless_section(
    director: &mut Director,
    cpu: usize,
    lock: &'static Lock,
    stays: bool,
) -> [&'static Cue; 2] {
    let (done, started) = (director.served, shared::<Cue>());
    let pre_empted = busy_until(director, cpu, if stays { done } else { started });
    director.spawn_asleep(Scheduling::NORMAL, move || {
        pin(cpu);
        let _writing = lock.write();
        pre_empted.wait();
        started.give();
        assert!(compute_until(LONG, || done.is_given()), "a timeout waited");
    });
    [pre_empted, started]
}

/// Without a relay, about one try in thirteen spins in the kernel. One relay serves all the tries.
#[test]
fn a_timeout_returns_while_the_holder_runs_at_the_waiters_priority() {
    on_two_cpus([()], |director, cpu, ()| {
        relays::start(1);
        let (lock, done) = (shared::<Lock>(), director.served);
        let [pre_empted, _] = endless_section(director, cpu, lock, true);
        director.spawn_asleep(URGENT, move || {
            pre_empted.wait();
            for access in ACCESSES.into_iter().cycle().take(120) {
                assert_eq!(ask(lock, access, BRIEF).err(), Some(Error::TimedOut));
                thread::sleep(Duration::from_micros(100));
            }
            done.give();
        });
    });
}

/// After the handler the kernel restarts the wait, and by then the holder is running. The director
/// sends one signal and then blocks, because pre-empting the waiter would end the kernel's spin.
///
/// If a host stalls the holder's CPU for the whole timeout, that try shows nothing.
#[test]
fn a_signal_does_not_make_a_timeout_wait_for_the_section() {
    extern "C" fn ignore(_: libc::c_int) {}
    let met_a_running_holder = AtomicBool::new(false);
    on_two_cpus((0..5).rev(), |director, cpu, tries_left| {
        signals::handle(libc::SIGUSR1, ignore);
        relays::start(1);
        let (lock, done) = (shared::<Lock>(), director.served);
        let [pre_empted, started] = endless_section(director, cpu, lock, false);
        let waiter = thread::spawn(move || {
            URGENT.apply();
            pre_empted.wait();
            assert!(lock.try_read_for(Duration::from_millis(30)).is_none());
            done.give();
        });
        director.start.give();
        until(|| lock.waiting() == 1 || waiter.is_finished());
        thread::sleep(Duration::from_millis(2));
        signals::send(&waiter, libc::SIGUSR1);
        waiter.join().unwrap();
        met_a_running_holder.fetch_or(started.is_given(), SeqCst);
        started.give();
        assert!(tries_left > 0 || met_a_running_holder.load(SeqCst));
    });
}

/// A timed waiter's priority reaches the holder through `relay`, and leaves both with the grant.
fn assert_relays_a_wait(relay: &Task, meanwhile: impl FnOnce() + Send) {
    Director::run(|director| {
        let lock = shared::<Lock>();
        let holder = director.ask(LOW, lock, Write, Request::new());
        director.ask(URGENT, lock, Write, Request::timeout(HOUR));
        let is_relayed = || [relay, &holder].map(Task::real_time_priority) == [URGENT.priority; 2];
        until(is_relayed);
        meanwhile();
        until(is_relayed);
    });
    assert_eq!(relay.real_time_priority(), 0);
}

/// The C library interrupts every thread for `setuid`, with a signal that cannot be blocked.
#[test]
fn a_relay_that_is_interrupted_is_attached_again() {
    apart(|| assert_relays_a_wait(&relays::start(1)[0], drop_privileges));
}

/// Leaves the only relay attached to a thread that holds `lock`, and then runs `rest` on that
/// thread.
fn leave_the_relay_attached(lock: &Arc<Lock>, rest: fn(&Lock)) -> impl FnOnce() + use<> {
    let (go_on, cue) = mpsc::channel::<()>();
    let (holder, _) = start(lock, move |lock| {
        std::mem::forget(lock.write());
        cue.recv().unwrap_err();
        rest(lock);
    });
    until(|| lock.is_locked());
    assert!(lock.try_write_for(Duration::from_millis(20)).is_none());
    move || (drop(go_on), holder.join().unwrap()).1
}

#[test]
fn an_attached_relay_is_freed_by_its_holders_exit() {
    apart(|| {
        let (relay, lock) = (relays::start(1).remove(0), Arc::default());
        let exit = leave_the_relay_attached(&lock, |_| ());
        let attached = relay.sleeps();
        exit();
        drop(lock);
        until(|| relay.sleeps() > attached);
        assert_relays_a_wait(&relay, || ());
    });
}

#[test]
fn an_attached_relay_outlives_a_move_and_a_drop_of_its_lock() {
    apart(|| {
        let relay = relays::start(1).remove(0);
        let attach = |lock: &Lock| {
            std::mem::forget(lock.write());
            let expire = || assert!(lock.try_read_for(Duration::from_millis(20)).is_none());
            thread::scope(|scope| scope.spawn(expire).join().unwrap());
        };
        let dropped = Box::new(Lock::default());
        attach(&dropped);
        drop(dropped);
        let lock = Lock::default();
        attach(&lock);
        let moved = Box::new(lock);
        // SAFETY: this thread leaked the hold's guard.
        unsafe { moved.force_unlock_write(fifo_rwlock::lock_api::GuardNoSend::new()) };
        assert_relays_a_wait(&relay, || ());
    });
}

#[test]
fn with_no_relay_free_a_timed_request_lends_directly() {
    apart(|| {
        let (relay, lock) = (relays::start(1).remove(0), Arc::default());
        let exit = leave_the_relay_attached(&lock, |_| ());
        Director::run(|director| {
            let lock = shared::<Lock>();
            let holder = director.ask(LOW, lock, Write, Request::new());
            director.ask(URGENT, lock, Write, Request::timeout(HOUR));
            until(|| holder.real_time_priority() == URGENT.priority);
            assert_eq!(relay.real_time_priority(), 0);
        });
        exit();
    });
}

#[test]
fn relays_are_idle_time_sharing_threads_that_block_signals() {
    apart(|| {
        let tasks = Director::run(|_| {
            assert_eq!([0, 2, 1].map(|count| relays::start(count).len()), [0, 2, 2]);
            let own = Task::current().read("status").unwrap();
            assert!(own.contains("SigBlk:\t0000000000000000"), "{own}");
            relays::start(3)
        });
        until(|| all_asleep(&tasks));
        let sleeps = || Vec::from_iter(tasks.iter().map(Task::sleeps));
        let before = sleeps();
        thread::sleep(Duration::from_millis(50));
        assert_eq!((sleeps(), tasks.len()), (before, 3));
        for task in &tasks {
            let status = task.read("status").unwrap();
            let blocked = status.lines().find_map(|l| l.strip_prefix("SigBlk:\t"));
            let blocked = u64::from_str_radix(blocked.unwrap(), 16).unwrap();
            // The C library keeps up to three signals from 32 on for itself.
            let cannot = [libc::SIGKILL, libc::SIGSTOP, 32, 33, 34].map(|signal| 1 << (signal - 1));
            assert_eq!(blocked | cannot.iter().sum::<u64>(), u64::MAX);
            assert_eq!(task.real_time_priority(), 0);
        }
    });
}

#[test]
fn a_deadline_thread_is_told_that_it_cannot_start_one() {
    if Scheduling::DEADLINE.or_skip() {
        passes_in_child(|| {
            Scheduling::DEADLINE.apply();
            let error = inherit::start_relays(1).unwrap_err();
            assert!(
                error.to_string().starts_with("cannot start a relay"),
                "{error}"
            );
        });
    }
}

#[test]
fn the_child_of_a_fork_has_none_and_can_start_its_own() {
    apart(|| {
        let parents = relays::start(1);
        until(|| all_asleep(&parents));
        fork((), |()| {
            let lock = Lock::default();
            let _writing = lock.write();
            thread::scope(|scope| drop(scope.spawn(|| assert!(lock.read_with(BRIEF).is_err()))));
            assert_relays_a_wait(&relays::start(1)[0], || ());
        });
    });
}

#[test]
fn without_the_kernels_calls_none_starts() {
    passes_in_child(|| {
        for call in [libc::FUTEX_WAIT_REQUEUE_PI, libc::FUTEX_CMP_REQUEUE_PI] {
            let refused = thread::spawn(move || {
                seccomp::fail_futex(&[call], libc::ENOSYS);
                inherit::start_relays(1).unwrap_err().kind()
            });
            assert_eq!(refused.join().unwrap(), ErrorKind::Unsupported);
        }
        assert!(relays::tasks().is_empty());
    });
}

#[test]
fn a_waiter_that_may_not_attach_a_relay_lends_directly() {
    apart(|| {
        relays::start(1);
        Director::run(|director| {
            let lock = shared::<Lock>();
            let holder = director.ask(LOW, lock, Write, Request::new());
            director.spawn_asleep(URGENT, move || {
                seccomp::fail_futex(&[libc::FUTEX_CMP_REQUEUE_PI], libc::EPERM);
                drop(lock.try_write_for(HOUR).unwrap());
            });
            until(|| holder.real_time_priority() == URGENT.priority);
        });
    });
}
