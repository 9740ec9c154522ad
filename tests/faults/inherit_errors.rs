//! When a wait on a PI futex fails, `inherit` keeps the order, and neither aborts nor spins.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Error, Request, inherit};
use std::ffi::c_int;
use std::os::unix::thread::JoinHandleExt;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Barrier, LazyLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use support::linux::child::{fork, passes_in_child};
use support::linux::realtime::read_clock;
use support::linux::seccomp::{self, PI};
use support::linux::signals;
use support::scene::ordinary_forms;
use support::stage::{join, sleeper, start};
use support::subject::Subject;
use support::threads::{Task, all_asleep, until};
use support::watchdog::Watchdog;

/// How long a waiter is watched. It is several times the longest that a waiter sleeps before it
/// tries again, and long enough that the fixed costs of waiting are small on this machine.
static WHILE: LazyLock<Duration> =
    LazyLock::new(|| (5000 * cpu_time_of_a_sleep()).max(Duration::from_millis(100)));

/// The unit of the machine's speed, which does not involve the lock.
fn cpu_time_of_a_sleep() -> Duration {
    let sample = |_| {
        let before = read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
        thread::sleep(Duration::from_micros(100));
        read_clock(libc::CLOCK_THREAD_CPUTIME_ID) - before
    };
    let mut samples = Vec::from_iter((0..21).map(sample));
    *samples.select_nth_unstable(10).1
}

/// A thread that waits may use a part of `WHILE` on the CPU. One that spins uses nearly all.
fn is_idle(cpu_time: Duration) -> bool {
    cpu_time < *WHILE / 4
}

/// Threads asleep behind a writer, of which no two can hold together with a neighbour.
struct Queue {
    waiters: Vec<(JoinHandle<()>, Task)>,
    served: mpsc::Receiver<usize>,
}

impl Queue {
    fn form<L: Subject>(lock: &Arc<L>, length: usize, forms: &[Request]) -> Self {
        let (tell, served) = mpsc::channel();
        let arrive = |place: usize| {
            let access = [Write, Read, Write, Upgradable][place % 4];
            let (form, tell) = (forms[place % forms.len()], tell.clone());
            sleeper(lock, move |lock| {
                let _held = lock.ask(access, form).unwrap();
                tell.send(place).unwrap();
            })
        };
        let waiters = (0..length).map(arrive).collect();
        Self { waiters, served }
    }

    /// With each form of request at the head, and behind it.
    fn each<L: Subject>(test: impl Fn(&Arc<L>, &dyn Fn() -> Self)) {
        let [untimed, timed, _] = ordinary_forms();
        for forms in [[untimed, timed, timed], [timed, untimed, untimed]] {
            let lock = Arc::default();
            test(&lock, &|| Self::form(&lock, 5, &forms));
        }
    }

    #[track_caller]
    fn assert_idle(&self) {
        let clocks = self.waiters.iter().map(|(thread, _)| cpu_clock(thread));
        let before: Vec<_> = clocks.map(|clock| (clock, read_clock(clock))).collect();
        thread::sleep(*WHILE);
        for (place, (clock, before)) in before.into_iter().enumerate() {
            let used = read_clock(clock) - before;
            assert!(is_idle(used), "waiter {place} was busy for {used:?}");
        }
    }

    #[track_caller]
    fn assert_served_in_order(self) {
        let places = Vec::from_iter(0..self.waiters.len());
        join(self.waiters.into_iter().map(|(thread, _)| thread));
        assert_eq!(Vec::from_iter(self.served.try_iter()), places);
    }

    /// While `held` is in the way the waiters are idle, and one more times out. Then they are
    /// served.
    #[track_caller]
    fn outlasts<L: Subject>(self, lock: &Arc<L>, held: impl Sized) {
        let (late, _) = start(lock, assert_times_out);
        self.assert_idle();
        late.join().unwrap();
        assert_eq!(lock.waiters(), self.waiters.len());
        drop(held);
        self.assert_served_in_order();
        assert_eq!(lock.state().to_string(), "free");
    }
}

fn cpu_clock<T>(thread: &JoinHandle<T>) -> libc::clockid_t {
    let (id, mut clock) = (thread.as_pthread_t() as libc::pthread_t, 0);
    // SAFETY: the thread has not been joined, and the pointer is valid for a write.
    assert_eq!(unsafe { libc::pthread_getcpuclockid(id, &mut clock) }, 0);
    clock
}

/// A write times out, not early, and having slept.
fn assert_times_out<L: Subject>(lock: &L) {
    let cpu_time = || read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
    let request = Request::timeout(*WHILE);
    let (start, before) = (Instant::now(), cpu_time());
    let error = lock.ask(Write, request).err();
    let (waited, used) = (start.elapsed(), cpu_time() - before);
    assert_eq!(error, Some(Error::TimedOut));
    assert!(waited >= *WHILE, "it gave up after {waited:?}");
    assert!(is_idle(used), "it was busy for {used:?}");
}

/// On a thread of its own, since a filter cannot be removed.
fn refusing(operations: &[c_int], errno: c_int, test: impl FnOnce() + Send) {
    let _watchdog = Watchdog::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            seccomp::fail_futex(operations, errno);
            test();
        });
    });
}

/// Each thread holds one lock of a ring and asks for the next, so the last `FUTEX_LOCK_PI` fails
/// with EDEADLK. Nobody releases until all have timed out.
fn timed_requests_in_a_cycle_all_time_out<L: Subject>() {
    let _watchdog = Watchdog::new();
    for (size, &access) in (2..).zip(L::ACCESSES) {
        let (ring, together) = (
            Vec::from_iter((0..size).map(|_| L::default())),
            Barrier::new(size),
        );
        thread::scope(|scope| {
            for place in 0..size {
                let (ring, together) = (&ring, &together);
                scope.spawn(move || {
                    let _held = ring[place].take(access);
                    together.wait();
                    let ask = AssertUnwindSafe(|| assert_times_out(&ring[(place + 1) % size]));
                    // A thread that fails must still reach the barrier, or the others would hang.
                    let outcome = catch_unwind(ask);
                    together.wait();
                    outcome.unwrap_or_else(|panic| resume_unwind(panic));
                });
            }
        });
        assert!(ring.iter().all(|lock| lock.state().to_string() == "free"));
    }
}

/// The queue is in the cycle, whichever of its waiters gets EDEADLK.
fn a_thread_that_backs_off_from_a_cycle_lets_the_others_through<L: Subject>() {
    let _watchdog = Watchdog::new();
    Queue::each::<L>(|first, queue| {
        let second = Arc::<L>::default();
        let held = first.take(Write);
        let (queue, wanted) = (queue(), Arc::clone(first));
        let (rival, _) = sleeper(first, {
            let second = Arc::clone(&second);
            move |_| drop((second.take(Write), wanted.take(Write)))
        });
        assert_times_out(&*second);
        drop(held);
        queue.assert_served_in_order();
        rival.join().unwrap();
    });
}

/// The kernel follows a chain of PI futexes for `max_lock_depth` steps, which is 1,024 unless it is
/// set.
fn a_queue_longer_than_the_kernel_follows_keeps_its_order<L: Subject>() {
    let (_watchdog, lock) = (Watchdog::new(), Arc::<L>::default());
    let held = lock.take(Write);
    Queue::form(&lock, 2000, &ordinary_forms()).outlasts(&lock, held);
}

/// A waiter that the kernel refused, or that looked again for any other reason, would wake.
fn the_waiters_of_a_long_queue_sleep_until_their_turn<L: Subject>() {
    let (_watchdog, lock) = (Watchdog::new(), Arc::<L>::default());
    let held = lock.take(Write);
    let queue = Queue::form(&lock, 1200, &[Request::new()]);
    let tasks = Vec::from_iter(queue.waiters.iter().map(|(_, task)| task.clone()));
    until(|| all_asleep(&tasks));
    let sleeps = || Vec::from_iter(tasks.iter().map(Task::sleeps));
    let before = sleeps();
    thread::sleep(*WHILE);
    assert!(sleeps() == before, "a waiter woke");
    drop(held);
    queue.assert_served_in_order();
}

fn signals_cost_no_waiter_its_place_and_do_not_move_a_timeout<L: Subject>() {
    extern "C" fn ignore(_: c_int) {}
    signals::handle(libc::SIGUSR1, ignore);
    let _watchdog = Watchdog::new();
    Queue::each::<L>(|lock, queue| {
        let held = lock.take(Write);
        let (queue, before) = (queue(), lock.state());
        let interrupt = || {
            for (thread, _) in &queue.waiters {
                signals::send(thread, libc::SIGUSR1);
            }
        };
        // The signals go on until it ends, so a timeout that restarted would never end.
        let (late, _) = start(lock, assert_times_out);
        until(|| {
            interrupt();
            signals::send(&late, libc::SIGUSR1);
            thread::sleep(*WHILE / 50);
            late.is_finished()
        });
        late.join().unwrap();
        assert_eq!(lock.state(), before);
        queue.assert_idle();
        // Some waiters' PI futexes are then unlocked while those waiters are out of the kernel.
        interrupt();
        drop(held);
        until(|| {
            interrupt();
            lock.waiters() == 0
        });
        queue.assert_served_in_order();
    });
}

/// The lock knows its holder by the id that the thread had in the parent.
fn waiters_in_the_child_of_a_fork_sleep_behind_a_hold_from_before_it<L: Subject>() {
    passes_in_child(|| {
        Queue::each::<L>(|lock, queue| {
            drop(fork(lock.take(Write), |held| queue().outlasts(lock, held)));
        });
    });
}

/// A kernel may accept such an owner, and then nothing in the child could unlock the futex.
fn no_pi_futex_names_a_thread_of_the_parent<L: Subject>() {
    passes_in_child(|| {
        let lock = L::default();
        drop(fork(lock.take(Write), |_held| {
            let wait = |intercept: &dyn Fn()| (intercept(), assert_times_out(&lock));
            seccomp::intercept_futex(&PI, wait, || panic!("it waited on a PI futex"));
        }));
    });
}

/// Before Linux 5.14.
fn without_futex_lock_pi2_a_timeout_is_never_early<L: Subject>() {
    refusing(&[libc::FUTEX_LOCK_PI2], libc::ENOSYS, || {
        assert_eq!(inherit::is_supported(), !cfg!(fifo_rwlock_portable));
        Queue::each::<L>(|lock, queue| {
            let held = lock.take(Write);
            queue().outlasts(lock, held);
        });
    });
}

fn without_pi_futexes_the_order_holds<L: Subject>() {
    for errno in [libc::ENOSYS, libc::EPERM] {
        refusing(&PI, errno, || {
            assert!(!inherit::is_supported());
            Queue::each::<L>(|lock, queue| {
                let held = lock.take(Write);
                queue().outlasts(lock, held);
            });
        });
    }
}

/// The head is asleep on a PI futex as the holder exits, and a later one finds the holder gone. The
/// lock stays held, so each can only time out.
fn behind_a_guard_leaked_by_a_dead_thread_waiters_sleep<L: Subject>() {
    let _watchdog = Watchdog::new();
    for &access in L::ACCESSES {
        let (lock, (exit, exits)) = (Arc::<L>::default(), mpsc::channel::<()>());
        let (holder, _) = start(&lock, move |lock| {
            std::mem::forget(lock.take(access));
            exits.recv().unwrap_err();
        });
        until(|| lock.state().to_string() != "free");
        let (head, _) = sleeper(&lock, assert_times_out);
        drop(exit);
        holder.join().unwrap();
        head.join().unwrap();
        assert_times_out(&*lock);
    }
}

/// A dead thread cannot unlock a PI futex, and a grant must still wake the futex's waiter.
#[test]
fn a_dead_readers_hold_does_not_strand_those_that_can_share_with_it() {
    let _watchdog = Watchdog::new();
    let lock = Arc::<inherit::RwLock<u64>>::default();
    let (dead, _) = start(&lock, |lock| std::mem::forget(lock.read()));
    dead.join().unwrap();
    let (writer, _) = sleeper(&lock, assert_times_out);
    let (reader, _) = sleeper(&lock, |lock| drop(lock.read()));
    join([writer, reader]);
    assert_eq!(lock.state().to_string(), "1 reading");
}

/// As a program that recovers from the death of a thread would do.
#[test]
fn a_queue_behind_a_dead_thread_is_served_once_its_hold_is_released_for_it() {
    struct Recover<'a>(&'a inherit::RwLock<u64>);
    impl Drop for Recover<'_> {
        fn drop(&mut self) {
            // SAFETY: the hold's guard was leaked, and its thread has been joined.
            unsafe {
                self.0
                    .force_unlock_write(fifo_rwlock::lock_api::GuardNoSend::new())
            };
        }
    }
    let _watchdog = Watchdog::new();
    Queue::each::<inherit::RwLock<u64>>(|lock, queue| {
        let (exit, exits) = mpsc::channel::<()>();
        let (holder, _) = start(lock, move |lock| {
            std::mem::forget(lock.write());
            exits.recv().unwrap_err();
        });
        until(|| lock.is_locked());
        let queue = queue();
        drop(exit);
        holder.join().unwrap();
        queue.outlasts(lock, Recover(lock));
    });
}

support::for_each_family! {
    on { rwlock: [inherit], mutex: [inherit] }
    timed_requests_in_a_cycle_all_time_out,
    a_thread_that_backs_off_from_a_cycle_lets_the_others_through,
    a_queue_longer_than_the_kernel_follows_keeps_its_order,
    the_waiters_of_a_long_queue_sleep_until_their_turn,
    signals_cost_no_waiter_its_place_and_do_not_move_a_timeout,
    waiters_in_the_child_of_a_fork_sleep_behind_a_hold_from_before_it,
    no_pi_futex_names_a_thread_of_the_parent,
    without_futex_lock_pi2_a_timeout_is_never_early,
    without_pi_futexes_the_order_holds,
    behind_a_guard_leaked_by_a_dead_thread_waiters_sleep,
}
