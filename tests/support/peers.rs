//! The locks that users have today.

use super::contender::{Contender, Value};
use super::script::Step;
use fifo_rwlock::Access;

#[derive(Default)]
pub struct Std(std::sync::RwLock<Value>);

impl Contender for Std {
    const NAME: &'static str = "std";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.read().unwrap())
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.write().unwrap())
    }
}

#[derive(Default)]
pub struct ParkingLot(parking_lot::RwLock<Value>);

impl Contender for ParkingLot {
    const NAME: &'static str = "parking_lot";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.read())
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.write())
    }

    fn holding(&self, step: Step, section: impl FnOnce()) {
        match step.access {
            Access::Read => self.reading(|_| section()),
            Access::Upgradable => {
                let _hold = self.0.upgradable_read();
                section();
            }
            _ => self.writing(|_| section()),
        }
    }
}

/// parking_lot, with every unlock a fair one.
#[derive(Default)]
pub struct ParkingLotFair(parking_lot::RwLock<Value>);

impl Contender for ParkingLotFair {
    const NAME: &'static str = "parking_lot fair";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        let guard = self.0.read();
        let result: R = section(&guard);
        parking_lot::RwLockReadGuard::unlock_fair(guard);
        result
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        let guard = self.0.write();
        let result: R = section(&guard);
        parking_lot::RwLockWriteGuard::unlock_fair(guard);
        result
    }
}

#[derive(Default)]
pub struct Tokio(tokio::sync::RwLock<Value>);

impl Contender for Tokio {
    const NAME: &'static str = "tokio";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.blocking_read())
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        section(&self.0.blocking_write())
    }
}

#[cfg(unix)]
pub use pthread::Pthread;

#[cfg(unix)]
mod pthread {
    use super::{Contender, Value};
    use std::cell::UnsafeCell;
    use std::ffi::c_int;

    /// `pthread_rwlock_t` with the default attributes. It must not move once it has been used.
    pub struct Pthread {
        lock: UnsafeCell<libc::pthread_rwlock_t>,
        value: Value,
    }

    // SAFETY: a pthread lock is made to be shared.
    unsafe impl Sync for Pthread {}

    impl Default for Pthread {
        fn default() -> Self {
            Self {
                lock: UnsafeCell::new(libc::PTHREAD_RWLOCK_INITIALIZER),
                value: Value::default(),
            }
        }
    }

    impl Pthread {
        #[inline]
        fn with<R>(
            &self,
            acquire: unsafe extern "C" fn(*mut libc::pthread_rwlock_t) -> c_int,
            section: impl FnOnce(&Value) -> R,
        ) -> R {
            // SAFETY: the lock is initialised.
            assert_eq!(unsafe { acquire(self.lock.get()) }, 0);
            let result: R = section(&self.value);
            // SAFETY: this thread holds it.
            assert_eq!(unsafe { libc::pthread_rwlock_unlock(self.lock.get()) }, 0);
            result
        }
    }

    impl Contender for Pthread {
        const NAME: &'static str = "pthread";

        #[inline]
        fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
            self.with(libc::pthread_rwlock_rdlock, section)
        }

        #[inline]
        fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
            self.with(libc::pthread_rwlock_wrlock, section)
        }
    }
}
