//! What parking_lot 0.12 has and 0.13 has not.

use parking_lot::*;

#[test]
fn the_const_functions_initialise_statics() {
    static PLAIN: Mutex<u8> = const_mutex(1);
    static FAIR: FairMutex<u8> = const_fair_mutex(2);
    static REENTRANT: ReentrantMutex<u8> = const_reentrant_mutex(3);
    static SHARED: RwLock<u8> = const_rwlock(4);
    let values = [
        *PLAIN.lock(),
        *FAIR.lock(),
        *REENTRANT.lock(),
        *SHARED.read(),
    ];
    assert_eq!(values, [1, 2, 3, 4]);
}

#[test]
fn the_raw_locks_need_no_type_annotation() {
    use lock_api::{RawMutex as _, RawRwLock as _};

    let raw = (RawRwLock::INIT, RawMutex::INIT, RawFairMutex::INIT);
    assert!(!raw.0.is_locked() && !raw.1.is_locked() && !raw.2.is_locked());
}
