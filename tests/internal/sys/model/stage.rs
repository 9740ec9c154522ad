//! Sets a scene by one fixed schedule, so that the search is spent on what follows.

use super::kernel;
use std::cell::Cell;

/// How far a staged thread gets before the model goes on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mark {
    /// It is about to look at what it spins on.
    Spin,
    /// It is asleep, or its deadline has passed and it has yet to run.
    Sleep,
}

std::thread_local! {
    static EXPLORING: Cell<bool> = const { Cell::new(true) };
    /// The thread that is on its way to a mark.
    static DUE: Cell<Option<(usize, Mark)>> = const { Cell::new(None) };
    static STAGING: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn reset() {
    EXPLORING.set(true);
}

pub(super) fn is_exploring() -> bool {
    EXPLORING.get()
}

/// Makes the rest of the run follow one schedule.
pub(super) fn stop_exploring() {
    EXPLORING.set(false);
    loom::stop_exploring();
}

/// Runs `thread` up to `mark`. That adds no ordering between it and the caller.
pub(super) fn run_to(thread: usize, mark: Mark) {
    stop_exploring();
    STAGING.set(true);
    DUE.set(Some((thread, mark)));
    while DUE.get().is_some() && kernel::is_awake(thread) {
        kernel::yield_now();
    }
    let slept = DUE.take().is_some() && mark == Mark::Sleep && !kernel::has_exited(thread);
    assert!(
        slept || kernel::is_awake(thread),
        "a staged thread missed its mark"
    );
    STAGING.set(false);
    EXPLORING.set(true);
    loom::explore();
}

/// Holds the calling thread, if `mark` is where it is due, until the scene is set.
pub(super) fn reach(mark: Mark) {
    if DUE.get() == Some((kernel::current(), mark)) {
        DUE.set(None);
        while STAGING.get() {
            kernel::yield_now();
        }
        kernel::wait_for_the_child();
    }
}
