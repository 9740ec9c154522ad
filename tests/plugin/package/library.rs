//! A shared library that takes its host's locks through its own copy of the crate.

#![cfg(target_os = "linux")]

use fifo_rwlock::lock_api::GetThreadId;
use fifo_rwlock::{RawThreadId, ReentrantMutex, RwLock, inherit};

#[unsafe(no_mangle)]
pub extern "C" fn push_plain(log: &RwLock<Vec<u32>>, entry: u32) {
    log.write().push(entry);
}

#[unsafe(no_mangle)]
pub extern "C" fn push_inherit(log: &inherit::RwLock<Vec<u32>>, entry: u32) {
    log.write().push(entry);
}

#[unsafe(no_mangle)]
pub extern "C" fn can_enter(mutex: &ReentrantMutex<()>) -> bool {
    mutex.try_lock().is_some()
}

#[unsafe(no_mangle)]
pub extern "C" fn reentrant_id() -> usize {
    RawThreadId.nonzero_thread_id().get()
}

#[unsafe(no_mangle)]
pub extern "C" fn use_own_locks() {
    push_plain(&RwLock::default(), 0);
    push_inherit(&inherit::RwLock::default(), 0);
    assert!(can_enter(&ReentrantMutex::default()));
}
