//! The mutexes and condition variables under test.

use fifo_rwlock::MutexExt;
use fifo_rwlock::lock_api::{self, RawCondvarTimed, RawMutexFair, RawMutexTimed};
use std::time::{Duration, Instant};

pub trait Family: 'static {
    type Raw: RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Instant> + Send + Sync;
    type RawCondvar: RawCondvarTimed<RawMutex = Self::Raw> + Send + Sync;

    /// The bounds under which a mutex has these calls are private.
    fn ext<T>(mutex: &Mutex<Self, T>) -> &dyn MutexExt<T, Raw = Self::Raw>;
}

pub type Mutex<F, T> = lock_api::Mutex<<F as Family>::Raw, T>;
pub type Condvar<F> = lock_api::Condvar<<F as Family>::RawCondvar>;

macro_rules! family {
    ($name:ident, $($module:ident)::+) => {
        pub struct $name;

        impl Family for $name {
            type Raw = $($module)::+::RawMutex;
            type RawCondvar = $($module)::+::RawCondvar;

            fn ext<T>(mutex: &Mutex<Self, T>) -> &dyn MutexExt<T, Raw = Self::Raw> {
                mutex
            }
        }
    };
}

family!(Plain, fifo_rwlock);
family!(Checked, fifo_rwlock::checked);
#[cfg(target_os = "linux")]
family!(Inherit, fifo_rwlock::inherit);
