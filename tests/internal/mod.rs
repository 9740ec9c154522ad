//! Tests that need a hand inside the library, and are compiled into it.

mod engine;
mod fatal;
#[cfg(not(fifo_rwlock_portable))]
mod frozen;
#[cfg(target_os = "linux")]
mod identity;
mod pi_waiters;
mod spin_policy;

use crate::RwLockExt;
use crate::engine::{Engine, WaitStrategy};
use crate::locks::raw_lock::RawLock;
use lock_api::{RawRwLockDowngrade, RawRwLockUpgrade, RwLock};

#[global_allocator]
static HEAP: support::heap::Counting = support::heap::Counting;

/// A lock whose engine a test can reach.
trait Inside<T = u64>: RwLockExt<T, Raw: RawRwLockDowngrade> + Default + Send + Sync + 'static {
    fn engine(&self) -> &Engine<impl WaitStrategy>;
}

impl<R, T> Inside<T> for RwLock<R, T>
where
    R: RawLock + RawRwLockUpgrade,
    Self: RwLockExt<T, Raw: RawRwLockDowngrade> + Default + Send + Sync + 'static,
{
    fn engine(&self) -> &Engine<impl WaitStrategy> {
        &crate::locks::raw(self).base().engine
    }
}

/// Whether a delegated section has been granted, and no thread has taken it yet.
#[cfg(not(fifo_rwlock_portable))]
fn has_ready_section<T>(lock: &crate::RwLock<T>) -> bool {
    let inner = crate::locks::raw(lock).base().engine.inner.lock();
    !inner.ready.is_empty()
}
