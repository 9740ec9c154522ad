//! One program, compiled against parking_lot and against this crate with only the `use` changed.

macro_rules! program_with {
    ($name:ident, $($module:ident)::+) => {
        mod $name {
            use $($module)::+::{
                ArcMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
                ArcRwLockWriteGuard, Condvar, MappedMutexGuard, MappedRwLockReadGuard,
                MappedRwLockWriteGuard, Mutex, MutexGuard, RawMutex, RawRwLock, RwLock,
                RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
            };
            use $($module)::+::{
                ArcReentrantMutexGuard, MappedReentrantMutexGuard, RawThreadId, ReentrantMutex,
                ReentrantMutexGuard,
            };

            include!("program.rs");
        }
    };
}

program_with!(with_parking_lot, parking_lot);
program_with!(with_the_plain_lock, fifo_rwlock);
#[cfg(target_os = "linux")]
program_with!(with_the_inheriting_lock, fifo_rwlock::inherit);
program_with!(with_the_checked_lock, fifo_rwlock::checked);
