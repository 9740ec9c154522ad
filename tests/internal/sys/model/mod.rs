//! Loom's primitives under the names of the real ones, so that the models run the shipped code.

mod atomic;
mod cell;
#[cfg_attr(fifo_rwlock_portable, allow(dead_code))]
pub(crate) mod futex;
pub(crate) mod kernel;
#[cfg(fifo_rwlock_portable)]
pub(super) mod parking;
pub(crate) mod relay_pool;
pub(crate) mod search;
mod stacks;
pub(crate) mod stage;

pub(crate) use atomic::{AtomicPtr, AtomicU32};
pub(crate) use cell::Cell;
pub(crate) use kernel::{has_passed, process_id, yield_now};

use std::time::Duration;

macro_rules! per_thread {
    (static $name:ident: $type:ty = $value:expr) => {
        loom::thread_local!(static $name: $type = $value);
    };
}
pub(crate) use per_thread;

/// The inner mutex checks for a `fork` only in a child. Elsewhere the check finds nothing, and
/// would nearly double the time that the models take.
#[cfg(not(fifo_rwlock_portable))]
pub(super) fn skips_adoption() -> bool {
    process_id() == 1
}

/// One look stands for any number: loom explores both what it can see and when.
pub(crate) fn spin_until(_: Duration, mut done: impl FnMut() -> bool) -> bool {
    stage::reach(stage::Mark::Spin);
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

    pub(crate) use super::kernel::class;

    /// The modelled kernel has no priorities.
    pub(crate) fn raise_relay(_: u32) -> bool {
        true
    }

    pub(crate) fn lower_relay(_: u32) {}

    pub(crate) fn with_default_timer_slack(sleep: impl FnOnce()) {
        sleep();
    }
}

#[cfg(not(fifo_rwlock_portable))]
pub(super) mod wakers {
    /// A spin that is left out is one that fails at once, which the models try anyway.
    pub(in crate::sys) fn owner_is_pre_empted(_: &super::AtomicU32) -> bool {
        false
    }
}

pub(crate) mod thread {
    pub(crate) use super::kernel::{id, is_gone, is_running};

    /// The modelled kernel never reuses an id.
    pub(crate) fn may_be_an_ancestors(_: u32) -> bool {
        false
    }
}
