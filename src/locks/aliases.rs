//! The names that each of our locks has in common: its guards, and its raw constructors.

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
pub(crate) use guard_aliases;

/// Gives a wrapper the plain raw lock's constructors, through its own `around`.
macro_rules! wrapper_constructors {
    ($path:literal) => {
        $crate::locks::aliases::wrapper_constructors!($path, new() "");
        $crate::locks::aliases::wrapper_constructors!($path, named(name) "\"config\"");
        $crate::locks::aliases::wrapper_constructors!($path, untraced() "");
    };
    ($path:literal, $make:ident($($name:ident)?) $example:literal) => {
        #[doc = concat!("As the plain [`", stringify!($make), "`](crate::RawRwLock::", stringify!($make), ").")]
        ///
        /// ```
        /// # use fifo_rwlock::lock_api::RawRwLock as _;
        #[doc = concat!("let raw = ", $path, "::", stringify!($make), "(", $example, ");")]
        /// assert!(!raw.is_locked());
        /// ```
        #[must_use]
        pub const fn $make($($name: &'static str)?) -> Self {
            Self::around($crate::RawRwLock::$make($($name)?))
        }
    };
}
pub(crate) use wrapper_constructors;
