//! How late a timeout is, with the waiter on one CPU and the holder on another.

use crate::contender::{Contender, OursInheriting};
use crate::linux::inheriting::InheritingMutex;
use crate::linux::realtime::{Scheduling, cpus, direct, pause, pin, timespec_in};
use crate::linux::signals;
use crate::threads::until;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

/// The holder's section ends this long after a timeout that has not returned. No try is later.
pub const REST_OF_SECTION: Duration = Duration::from_millis(3);

const WAITER: Scheduling = Scheduling::fifo(80);

/// What a time-sharing holder is doing when the waiter asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holder {
    Running,
    /// By a thread that is more urgent than the waiter.
    PreEmpted,
    /// It is pre-empted by a thread that is less urgent than the waiter.
    StartedByTheBoost,
}

/// Something that a thread can wait for with a timeout.
pub trait TimedLock: Default + Sync {
    fn hold(&self, section: impl FnOnce());

    /// Returns when the timeout has passed, or earlier with the lock taken and released.
    fn wait(&self, timeout: Duration);
}

impl TimedLock for OursInheriting {
    fn hold(&self, section: impl FnOnce()) {
        self.writing(|_| section());
    }

    fn wait(&self, timeout: Duration) {
        drop(self.try_write_for(timeout));
    }
}

impl TimedLock for InheritingMutex {
    fn hold(&self, section: impl FnOnce()) {
        self.writing(|_| section());
    }

    fn wait(&self, timeout: Duration) {
        self.lock_within(timeout);
    }
}

/// A futex that nobody wakes. It lends nothing, and shows how late the machine itself is.
#[derive(Default)]
pub struct PlainFutex(AtomicU32);

impl TimedLock for PlainFutex {
    fn hold(&self, section: impl FnOnce()) {
        section();
    }

    fn wait(&self, timeout: Duration) {
        let (end, time) = (Instant::now() + timeout, timespec_in(timeout));
        let call = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG;
        while Instant::now() < end {
            // SAFETY: the word and the time are borrowed for the call.
            unsafe { libc::syscall(libc::SYS_futex, &self.0, call, 0, &time, 0usize, u32::MAX) };
        }
    }
}

/// What the waiter tells the threads on the other CPU. Times are nanoseconds since `origin`.
struct Plan {
    origin: Instant,
    waiter: libc::pthread_t,
    signal_at: AtomicU64,
    section_ends_at: AtomicU64,
    is_trying: AtomicBool,
    is_held: AtomicBool,
    is_pre_empted: AtomicBool,
    is_over: AtomicBool,
}

// SAFETY: where a `pthread_t` is a pointer, it is still only the name of a thread.
unsafe impl Sync for Plan {}

impl Plan {
    const NEVER: u64 = u64::MAX;

    fn time_in(&self, time: Duration) -> u64 {
        (self.origin.elapsed() + time).as_nanos() as u64
    }

    /// Computes while `goes_on` and the section lasts, and sends the signal when it is due.
    fn compute(&self, goes_on: impl Fn() -> bool) {
        let is_due = |time: &AtomicU64| time.load(SeqCst) <= self.time_in(Duration::ZERO);
        while goes_on() && !is_due(&self.section_ends_at) {
            if is_due(&self.signal_at) && self.signal_at.swap(Self::NEVER, SeqCst) != Self::NEVER {
                // SAFETY: the waiter outlives the threads that compute.
                unsafe { libc::pthread_kill(self.waiter, libc::SIGUSR1) };
            }
            pause();
        }
    }
}

/// How late each of `timeouts` is. With `signalled`, a signal with a handler reaches the waiter
/// half way through each. It needs two CPUs, and the privilege for `SCHED_FIFO`.
pub fn lateness<L: TimedLock>(
    holder: Holder,
    signalled: bool,
    timeouts: &[Duration],
) -> Vec<Duration> {
    extern "C" fn ignore(_: libc::c_int) {}
    signals::handle(libc::SIGUSR1, ignore);
    let other_cpu = cpus()[1];
    direct(|| {
        let (lock, plan) = (
            &L::default(),
            &Plan {
                origin: Instant::now(),
                // SAFETY: the call has no arguments.
                waiter: unsafe { libc::pthread_self() },
                signal_at: Plan::NEVER.into(),
                section_ends_at: Plan::NEVER.into(),
                is_trying: false.into(),
                is_held: false.into(),
                is_pre_empted: false.into(),
                is_over: false.into(),
            },
        );
        let goes_on = || !plan.is_over.load(SeqCst);
        let hold = || {
            Scheduling::NORMAL.apply();
            pin(other_cpu);
            while goes_on() {
                lock.hold(|| {
                    plan.is_held.store(true, SeqCst);
                    plan.compute(goes_on);
                    plan.is_held.store(false, SeqCst);
                });
                while plan.section_ends_at.load(SeqCst) != Plan::NEVER
                    && plan.is_trying.load(SeqCst)
                {
                    pause();
                }
            }
        };
        let pre_empt = || {
            Scheduling::fifo(if holder == Holder::PreEmpted { 85 } else { 50 }).apply();
            pin(other_cpu);
            while goes_on() {
                plan.is_pre_empted.store(true, SeqCst);
                plan.compute(|| plan.is_trying.load(SeqCst));
                plan.is_pre_empted.store(false, SeqCst);
                thread::park();
            }
        };
        thread::scope(|scope| {
            scope.spawn(hold);
            let rival = scope.spawn(pre_empt);
            WAITER.apply();
            let try_once = |&timeout: &Duration| {
                until(|| !plan.is_pre_empted.load(SeqCst));
                // The holder gets its CPU back, and the waiter leaves its own to others.
                thread::sleep(Duration::from_micros(50));
                until(|| plan.is_held.load(SeqCst));
                plan.is_trying.store(true, SeqCst);
                if holder != Holder::Running {
                    rival.thread().unpark();
                    until(|| plan.is_pre_empted.load(SeqCst));
                }
                let start = Instant::now();
                if signalled {
                    plan.signal_at.store(plan.time_in(timeout / 2), SeqCst);
                }
                (plan.section_ends_at).store(plan.time_in(timeout + REST_OF_SECTION), SeqCst);
                lock.wait(timeout);
                let late = start.elapsed().checked_sub(timeout);
                plan.section_ends_at.store(Plan::NEVER, SeqCst);
                plan.is_trying.store(false, SeqCst);
                late
            };
            // A wait that ends early was granted, as the holder's section was ending at its start.
            let mut measure = |timeout| {
                std::iter::repeat_with(|| try_once(timeout))
                    .flatten()
                    .next()
            };
            let all = timeouts.iter().filter_map(&mut measure).collect();
            plan.is_over.store(true, SeqCst);
            rival.thread().unpark();
            all
        })
    })
}
