//! The families of locks, and the macro that runs a test on each of them.
//!
//! Each module here is one family, and has the names that the crate's root has.

use crate::subject::Subject;
use fifo_rwlock::lock_api::{self, RawCondvarTimed, RawMutexFair, RawMutexTimed};
use fifo_rwlock::{CondvarExt, MutexExt};
use std::time::{Duration, Instant};

pub use fifo_rwlock as plain;
pub use fifo_rwlock::checked;
#[cfg(target_os = "linux")]
pub use fifo_rwlock::inherit;

/// Not one of ours, but `tests/compat` compiles the same program against it.
pub use parking_lot;

/// `inherit`, with so few slots that readers often wait for one. It has only an `RwLock`.
#[cfg(target_os = "linux")]
pub mod inherit_with_two_slots {
    pub type RwLock<T> = fifo_rwlock::lock_api::RwLock<fifo_rwlock::inherit::RawRwLock<2>, T>;
}

/// The lowest ceiling. It has only an `RwLock`.
#[cfg(target_os = "linux")]
pub mod ceiling {
    pub type RwLock<T> = fifo_rwlock::ceiling::RwLock<T, 1>;
}

/// The `Mutex<u64>` of any family.
pub trait AnyMutex:
    Subject
    + MutexExt<
        u64,
        Raw: RawMutexFair + RawMutexTimed<Duration = Duration, Instant = Instant> + Send + Sync,
    >
{
    type RawCondvar: RawCondvarTimed<RawMutex = Self::Raw> + Send + Sync;

    /// Gives generic code the calls of `MutexExt`, whose impl has bounds that are private.
    fn ext<T>(mutex: &Mutex<Self, T>) -> &impl MutexExt<T, Raw = Self::Raw>;

    /// The same for `CondvarExt`.
    fn condvar_ext(condvar: &Condvar<Self>) -> &impl CondvarExt<Self::Raw>;
}

/// A mutex of the same family as `M`, around another type.
pub type Mutex<M, T> = lock_api::Mutex<<M as MutexExt<u64>>::Raw, T>;

/// The condition variable of the same family as `M`.
pub type Condvar<M> = lock_api::Condvar<<M as AnyMutex>::RawCondvar>;

macro_rules! any_mutex {
    ($family:ident) => {
        impl AnyMutex for $family::Mutex<u64> {
            type RawCondvar = $family::RawCondvar;

            fn ext<T>(mutex: &Mutex<Self, T>) -> &impl MutexExt<T, Raw = Self::Raw> {
                mutex
            }

            fn condvar_ext(condvar: &Condvar<Self>) -> &impl CondvarExt<Self::Raw> {
                condvar
            }
        }
    };
}

any_mutex!(plain);
any_mutex!(checked);
#[cfg(target_os = "linux")]
any_mutex!(inherit);

/// Runs tests on several families. A family that the system lacks is left out, and a generic test
/// on `ceiling` is skipped if the process may not have a real-time priority.
///
/// A test is usually a function with one type parameter. This makes tests such as
/// `first::rwlock::plain`, which calls `first::<RwLock<u64>>()`, and `first::mutex::inherit`:
///
/// ```text
/// for_each_family! {
///     on { rwlock: all, mutex: [plain, #[ignore = "why"] inherit] }
///     first,
///     second,
/// }
/// ```
///
/// Tests that must name a family's own types go in a file instead. This compiles `rules.rs` once
/// for each family, as `rules::plain` and `rules::inherit`, where `family` is the family's module:
///
/// ```text
/// for_each_family!(include rules on [plain, inherit]);
/// ```
#[macro_export]
macro_rules! for_each_family {
    (on $locks:tt $($(#[$attribute:meta])* $test:ident),+ $(,)?) => {$(
        $(#[$attribute])*
        mod $test {
            $crate::for_each_family!(@kinds $test $locks);
        }
    )+};
    (include $file:ident on [$($family:ident),+]) => {
        mod $file {$(
            $crate::for_each_family!(@if_present $family mod $family {
                use $crate::family::$family as family;
                include!(concat!(stringify!($file), ".rs"));
            });
        )+}
    };

    (@kinds $test:ident { $($kind:ident: $families:tt),+ }) => {$(
        mod $kind {
            $crate::for_each_family!(@families $test $kind $families);
        }
    )+};

    (@families $test:ident rwlock all) => {
        $crate::for_each_family!(@families $test rwlock [plain, checked, inherit, ceiling]);
    };
    (@families $test:ident mutex all) => {
        $crate::for_each_family!(@families $test mutex [plain, checked, inherit]);
    };
    (@families $test:ident $kind:ident [$($(#[$attribute:meta])* $family:ident),+ $(,)?]) => {$(
        $crate::for_each_family!(@if_present $family #[test] $(#[$attribute])* fn $family() {
            if $crate::for_each_family!(@is_allowed $family) {
                super::super::$test::<$crate::for_each_family!(@type $family $kind)>();
            }
        });
    )+};

    (@type $family:ident rwlock) => { $crate::family::$family::RwLock<u64> };
    (@type $family:ident mutex) => { $crate::family::$family::Mutex<u64> };

    (@if_present plain $item:item) => { $item };
    (@if_present parking_lot $item:item) => { $item };
    (@if_present checked $item:item) => { $item };
    (@if_present $family:ident $item:item) => { #[cfg(target_os = "linux")] $item };

    (@is_allowed ceiling) => { $crate::linux::realtime::Scheduling::fifo(1).or_skip() };
    (@is_allowed $family:ident) => { true };
}
