//! The C calls of a thread that has a Rust guard of the same lock.

#![cfg(target_os = "linux")]
// The lock is opaque to C, so its Rust fields need no C layout.
#![expect(improper_ctypes)]

use fifo_rwlock_c::fifo_rwlock_t;
use libc::{EPERM, c_int};

unsafe extern "C" {
    safe fn fifo_rwlock_rdlock(lock: &fifo_rwlock_t) -> c_int;
    fn fifo_rwlock_unlock(lock: &fifo_rwlock_t) -> c_int;
}

#[test]
fn a_read_from_c_is_unlocked_beside_an_upgradable_guard() {
    let lock = fifo_rwlock_t::new();
    let upgradable = lock.upgradable_read();
    assert_eq!(fifo_rwlock_rdlock(&lock), 0);
    // SAFETY: this thread has no read guard.
    let unlock = || unsafe { fifo_rwlock_unlock(&lock) };
    assert_eq!([unlock(), unlock()], [0, EPERM]);
    drop(upgradable);
    assert!(!lock.is_locked());
}
