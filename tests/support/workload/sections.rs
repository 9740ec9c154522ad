//! What a workload needs of a lock: a way to run a section under it.

use crate::contender::{Contender, Ours, Value};
use fifo_rwlock::RwLockExt;

/// Unlike a `Contender`, such a lock may run a section on another thread.
pub trait RunsSections: Default + Sync {
    const LABEL: &'static str;

    fn run_read<R: Send>(&self, section: impl FnOnce(&Value) -> R + Send) -> R;

    fn run_write<R: Send>(&self, section: impl FnOnce(&Value) -> R + Send) -> R;
}

impl<L: Contender> RunsSections for L {
    const LABEL: &'static str = L::NAME;

    #[inline]
    fn run_read<R: Send>(&self, section: impl FnOnce(&Value) -> R + Send) -> R {
        self.reading(section)
    }

    #[inline]
    fn run_write<R: Send>(&self, section: impl FnOnce(&Value) -> R + Send) -> R {
        self.writing(section)
    }
}

/// The plain lock, through its delegated calls.
#[derive(Default)]
pub struct Delegated(Ours);

impl RunsSections for Delegated {
    const LABEL: &'static str = "fifo delegated";

    #[inline]
    fn run_read<R: Send>(&self, section: impl FnOnce(&Value) -> R + Send) -> R {
        self.0.read_delegated(section)
    }

    #[inline]
    fn run_write<R: Send>(&self, section: impl FnOnce(&Value) -> R + Send) -> R {
        self.0.write_delegated(|value| section(value))
    }
}
