//! Loom's primitives under the names of the real ones, so that the models run the shipped code.

#[cfg_attr(fifo_rwlock_portable, allow(dead_code))]
pub(crate) mod futex;
mod lazy;
#[cfg(fifo_rwlock_portable)]
pub(super) mod parking;

pub(crate) use lazy::{AtomicPtr, AtomicU32, Cell};

use std::time::{Duration, Instant};

pub(crate) use loom::thread::yield_now;

macro_rules! per_thread {
    (static $name:ident: $type:ty = $value:expr) => {
        loom::thread_local!(static $name: $type = $value);
    };
}
pub(crate) use per_thread;

per_thread!(static EXPIRED: std::cell::Cell<bool> = std::cell::Cell::new(false));

// Loom runs all the threads of a model on one real thread.
std::thread_local! {
    static SLEEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) };
    static PROCESS: std::cell::Cell<u32> = const { std::cell::Cell::new(1) };
    static THREADS: std::cell::Cell<u32> = const { std::cell::Cell::new(0) };
}

/// Runs `model` under every schedule with at most `preemptions`, or `LOOM_MAX_PREEMPTIONS`.
pub(crate) fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.max_branches = 10_000;
    builder.check(move || {
        lazy::stock();
        SLEEPS.set(0);
        THREADS.set(0);
        model();
    });
}

/// Waits until threads have gone to sleep `times` in all. It adds no ordering between them.
pub(crate) fn until_asleep(times: usize) {
    while SLEEPS.get() < times {
        yield_now();
    }
}

fn note_sleep() {
    SLEEPS.set(SLEEPS.get() + 1);
}

/// Loom has no clock. A thread's deadline passes when it first tries to sleep towards it, and loom
/// explores everything that the others can do before it next runs. One that sleeps in slices lets
/// the others run.
fn expire() {
    if EXPIRED.with(|expired| expired.replace(true)) {
        yield_now();
    }
}

pub(crate) fn has_passed(_: Instant) -> bool {
    EXPIRED.with(std::cell::Cell::get)
}

/// One look stands for any number: loom explores both what it can see and when.
pub(crate) fn spin_until(_: Duration, mut done: impl FnMut() -> bool) -> bool {
    done()
}

pub(crate) mod scheduler {
    pub(crate) fn current_cpu() -> u32 {
        0
    }

    /// A yield means nothing in a model that tries every schedule.
    pub(crate) fn shares_time() -> bool {
        false
    }
}

pub(crate) fn process_id() -> u32 {
    PROCESS.get()
}

/// Makes the model go on as the child of a `fork`.
pub(crate) fn fork() {
    PROCESS.set(PROCESS.get() + 1);
}

pub(crate) mod thread {
    pub(crate) fn id() -> u32 {
        super::per_thread!(static ID: u32 = super::THREADS.replace(super::THREADS.get() + 1) + 1);
        ID.with(|id| *id)
    }

    pub(crate) fn is_gone(_: u32) -> bool {
        false
    }

    pub(crate) fn is_running(_: u32) -> bool {
        false
    }
}
