//! The names that each of our locks has in common: those of its guards.

#![forbid(unsafe_code)]

/// Declares the guard aliases for `$raw`. `$module` and `$lock` spell the lock in the examples.
macro_rules! guard_aliases {
    ($raw:ty, $extra:tt, $module:literal, $lock:literal) => {
        // These take the raw lock as a parameter, as they do in parking_lot.
        #[cfg(feature = "arc_lock")]
        #[doc(no_inline)]
        pub use lock_api::{ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard};

        $crate::locks::aliases::guard_aliases! {
            @each $raw, $extra, $module, $lock;

            /// Shared access. Dropping it releases the lock, which may grant the head of the queue.
            RwLockReadGuard = "lock.read()";

            /// Exclusive access. Dropping it hands the lock to the head of the queue.
            ///
            /// Its `downgrade` lets no writer in between, and admits the readers at the head.
            RwLockWriteGuard = "lock.write()";

            /// Shared access that can become exclusive. There is one at a time.
            ///
            /// Its `upgrade` keeps the hold, goes ahead of the whole queue, and waits only for the
            /// current readers. Its `downgrade` panics, releasing the hold, if 16,777,216 read
            /// guards exist already.
            RwLockUpgradableReadGuard = "lock.upgradable_read()";

            /// A read guard narrowed to a part of the value. It is the same hold.
            MappedRwLockReadGuard = "RwLockReadGuard::map(lock.read(), |all| all)";

            /// A write guard narrowed to a part of the value. It is the same hold.
            MappedRwLockWriteGuard = "RwLockWriteGuard::map(lock.write(), |all| all)";
        }
    };
    (
        @each $raw:ty, $extra:tt, $module:literal, $lock:literal;
        $($(#[$attribute:meta])* $name:ident = $make:literal;)*
    ) => {$(
        $crate::locks::aliases::guard_aliases! {
            @one $raw, $extra, $name,
            $(#[$attribute])*
            ///
            /// It is not `Send`: the thread that acquires is the one that releases.
            ///
            /// ```
            #[doc = concat!("use ", $module, "::*;")]
            ///
            #[doc = concat!("let lock = ", $lock, ";")]
            #[doc = concat!("let guard = ", $make, ";")]
            /// assert_eq!(*guard, 7);
            /// ```
        }
    )*};
    (
        @one $raw:ty, [$($extra:tt)*], $name:ident, $(#[$attribute:meta])*
    ) => {
        $(#[$attribute])*
        pub type $name<'a, T, $($extra)*> = lock_api::$name<'a, $raw, T>;
    };
}
pub(super) use guard_aliases;

/// Declares the guard aliases for the `RawMutex` beside it.
macro_rules! mutex_guard_aliases {
    ($module:literal) => {
        #[cfg(feature = "arc_lock")]
        #[doc(no_inline)]
        pub use lock_api::ArcMutexGuard;

        $crate::locks::aliases::guard_aliases! {
            @each RawMutex, [], $module, "Mutex::new(7)";

            /// A hold of a mutex. Dropping it hands the mutex to the head of the queue.
            MutexGuard = "lock.lock()";

            /// A mutex's guard narrowed to a part of the value. It is the same hold.
            MappedMutexGuard = "MutexGuard::map(lock.lock(), |all| all)";
        }
    };
}
pub(super) use mutex_guard_aliases;
