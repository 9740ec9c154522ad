//! The C library's mutex with priority inheritance.

use crate::contender::{Contender, Value};
use std::cell::UnsafeCell;
use std::mem;

/// A `PTHREAD_PRIO_INHERIT` mutex, which readers take as writers do.
pub struct InheritingMutex(Box<Unmoving>);

#[repr(align(128))]
struct Unmoving {
    mutex: UnsafeCell<libc::pthread_mutex_t>,
    value: Value,
}

// SAFETY: a pthread mutex is made to be shared.
unsafe impl Sync for Unmoving {}

impl Default for InheritingMutex {
    fn default() -> Self {
        let inner = Box::new(Unmoving {
            mutex: UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER),
            value: Value::default(),
        });
        // SAFETY: the attributes are initialised before use, and the mutex is at its final address.
        let results = unsafe {
            let mut attributes = mem::zeroed();
            [
                libc::pthread_mutexattr_init(&mut attributes),
                libc::pthread_mutexattr_setprotocol(&mut attributes, libc::PTHREAD_PRIO_INHERIT),
                libc::pthread_mutex_init(inner.mutex.get(), &attributes),
                libc::pthread_mutexattr_destroy(&mut attributes),
            ]
        };
        assert_eq!(results, [0; 4], "cannot make an inheriting mutex");
        Self(inner)
    }
}

impl InheritingMutex {
    /// Locks and unlocks the mutex, unless `timeout` passes first. Only glibc has the call that
    /// takes the monotonic clock.
    pub fn lock_within(&self, timeout: std::time::Duration) {
        cfg_select! {
            target_env = "gnu" => {
                unsafe extern "C" {
                    fn pthread_mutex_clocklock(
                        mutex: *mut libc::pthread_mutex_t,
                        clock: libc::clockid_t,
                        time: *const libc::timespec,
                    ) -> libc::c_int;
                }
                let (mutex, time) = (self.0.mutex.get(), super::realtime::timespec_in(timeout));
                // SAFETY: the mutex is initialised, and is unlocked only if it was locked.
                unsafe {
                    match pthread_mutex_clocklock(mutex, libc::CLOCK_MONOTONIC, &time) {
                        0 => assert_eq!(libc::pthread_mutex_unlock(mutex), 0),
                        errno => assert_eq!(errno, libc::ETIMEDOUT),
                    }
                }
            }
            _ => panic!("only glibc can wait {timeout:?} on the monotonic clock"),
        }
    }
}

impl Drop for InheritingMutex {
    fn drop(&mut self) {
        // SAFETY: the mutex is initialised, and nobody else can reach it.
        unsafe { libc::pthread_mutex_destroy(self.0.mutex.get()) };
    }
}

impl Contender for InheritingMutex {
    const NAME: &'static str = "inheriting mutex";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.writing(section)
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        // SAFETY: the mutex is initialised.
        assert_eq!(unsafe { libc::pthread_mutex_lock(self.0.mutex.get()) }, 0);
        let result = section(&self.0.value);
        // SAFETY: this thread holds it.
        assert_eq!(unsafe { libc::pthread_mutex_unlock(self.0.mutex.get()) }, 0);
        result
    }
}
