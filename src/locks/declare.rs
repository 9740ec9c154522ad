//! `declare!`, which writes the public items that are the same for every family of locks.
//!
//! A family's module writes these itself, for a reader-writer lock or a mutex:
//!
//! - the raw lock, a struct that contains a `Base`, and its `const fn from_base(Base<_>) -> Self`;
//! - the raw lock's `impl RawLock`;
//! - the alias of lock_api's type, such as `RwLock<T>`.
//!
//! One `declare!` then adds the rest:
//!
//! | Call | Adds |
//! |---|---|
//! | `declare!(rwlock in "module")` | `RawRwLock`'s constructors and std traits, and its guards |
//! | `declare!(mutex in "module")` | The same for `RawMutex`, and the `ReentrantMutex` on it |
//! | `declare!(condvar in "module")` | The struct `RawCondvar`, for that `RawMutex` |
//!
//! `"module"` is the family's public path, for the examples in the docs. A raw lock that is generic
//! uses the long form of `rwlock`, which is the first rule below. The rules that start with `@` are
//! the macro's own helpers. lock_api's traits are unsafe to implement, and `api` does that.

#![forbid(unsafe_code)]

macro_rules! declare {
    (
        rwlock in $module:literal,
        // The raw lock, after its generic parameters.
        raw: $generics:tt $raw:ty,
        // The raw lock of the guards, after the parameters that their aliases take besides `'a, T`.
        guards: $guard_generics:tt $guarded:ty,
        // How the examples spell the raw lock's type, and how they make a lock that holds 7.
        example_raw: $example_raw:literal,
        example_lock: $example_lock:literal,
        // The name that `Debug` prints before the snapshot. Without it, `Debug` is not written.
        $(debug: $debug:literal,)?
    ) => {
        declare!(@constructors $generics $raw, $module, $example_raw, "RawRwLock");
        declare!(@unwind_safe $generics $raw);
        $(declare!(@debug $generics $raw, $debug);)?

        // These take the raw lock as a parameter, as they do in parking_lot.
        #[cfg(feature = "arc_lock")]
        #[doc(no_inline)]
        pub use lock_api::{ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard};

        declare! {
            @guards $guard_generics $guarded, $module, $example_lock;

            /// Shared access. Dropping it releases the lock, which may grant the head of the queue.
            RwLockReadGuard = "lock.read()";

            /// Exclusive access. Dropping it hands the lock to the head of the queue.
            ///
            /// Its `downgrade` lets no writer in between, and admits the readers at the head.
            RwLockWriteGuard = "lock.write()";

            /// Shared access that can become exclusive. A lock has at most one such guard at a
            /// time.
            ///
            /// Its `upgrade` keeps the hold, goes ahead of the whole queue, and waits only for the
            /// current readers. Its `downgrade` panics, releasing the hold, if 16,777,216 read
            /// guards exist already.
            RwLockUpgradableReadGuard = "lock.upgradable_read()";

            /// A read guard narrowed to a part of the value. It still holds the whole lock.
            MappedRwLockReadGuard = "RwLockReadGuard::map(lock.read(), |all| all)";

            /// A write guard narrowed to a part of the value. It still holds the whole lock.
            MappedRwLockWriteGuard = "RwLockWriteGuard::map(lock.write(), |all| all)";
        }
    };

    (rwlock in $module:literal) => {
        declare! {
            rwlock in $module,
            raw: [] RawRwLock,
            guards: [] RawRwLock,
            example_raw: "RawRwLock",
            example_lock: "RwLock::new(7)",
            debug: "RawRwLock",
        }
    };

    (mutex in $module:literal) => {
        declare!(@constructors [] RawMutex, $module, "RawMutex", "RawMutex");
        declare!(@unwind_safe [] RawMutex);
        declare!(@debug [] RawMutex, "RawMutex");
        $crate::locks::reentrant::declare_reentrant!($module);

        #[cfg(feature = "arc_lock")]
        #[doc(no_inline)]
        pub use lock_api::ArcMutexGuard;

        declare! {
            @guards [] RawMutex, $module, "Mutex::new(7)";

            /// A hold of a mutex. Dropping it hands the mutex to the head of the queue.
            MutexGuard = "lock.lock()";

            /// A mutex's guard narrowed to a part of the value. It still holds the whole mutex.
            MappedMutexGuard = "MutexGuard::map(lock.lock(), |all| all)";
        }
    };

    (condvar in $module:literal) => {
        /// The raw condition variable under [`Condvar`]. It has no spurious wake-ups.
        ///
        /// ```
        #[doc = concat!("use ", $module, "::RawCondvar;")]
        /// use fifo_rwlock::lock_api::RawCondvar as _;
        ///
        /// assert_eq!(RawCondvar::INIT.notify_all(), 0);
        /// ```
        pub struct RawCondvar(pub(crate) $crate::engine::CondvarCore<<RawMutex as RawLock>::Strategy>);

        declare!(@unwind_safe [] RawCondvar);

        impl $crate::locks::raw_lock::RawCondition for RawCondvar {
            type Strategy = <RawMutex as RawLock>::Strategy;

            #[inline]
            fn core(&self) -> &$crate::engine::CondvarCore<Self::Strategy> {
                &self.0
            }
        }

        impl Default for RawCondvar {
            fn default() -> Self {
                Self($crate::engine::CondvarCore::new())
            }
        }

        impl std::fmt::Debug for RawCondvar {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct("RawCondvar").finish_non_exhaustive()
            }
        }
    };

    // `$api` is the trait of lock_api that gives the examples `is_locked`.
    (@constructors [$($generics:tt)*] $raw:ty, $module:literal, $type:literal, $api:literal) => {
        impl<$($generics)*> $raw {
            /// An unlocked lock without a name.
            ///
            #[doc = declare!(@example $module, $type, $api, "new()")]
            #[must_use]
            pub const fn new() -> Self {
                Self::from_base(Base::new(None, true))
            }

            /// An unlocked lock whose name appears in snapshots, events and panic messages.
            ///
            #[doc = declare!(@example $module, $type, $api, "named(\"config\")")]
            #[must_use]
            pub const fn named(name: &'static str) -> Self {
                Self::from_base(Base::new(Some(name), true))
            }

            /// An unlocked lock that never emits an event. Use it in a global allocator or a
            /// tracing subscriber, which an event would call back into.
            ///
            /// A global allocator must not use a [`checked`](crate::checked) lock, even an untraced
            /// one, because the checks allocate. Nor may it use any of these locks on macOS, or on
            /// another system where std's `Mutex` allocates when it is first locked.
            ///
            #[doc = declare!(@example $module, $type, $api, "untraced()")]
            #[must_use]
            pub const fn untraced() -> Self {
                Self::from_base(Base::new(None, false))
            }
        }

        impl<$($generics)*> Default for $raw {
            fn default() -> Self {
                Self::new()
            }
        }
    };

    (@example $module:literal, $type:literal, $api:literal, $call:literal) => {
        concat!(
            "```\n",
            "# use fifo_rwlock::lock_api::", $api, " as _;\n",
            "use ", $module, "::", $api, ";\n\n",
            "let raw = ", $type, "::", $call, ";\n",
            "assert!(!raw.is_locked());\n",
            "```"
        )
    };

    // parking_lot's raw locks are unwind safe too. No panic leaves the engine half changed (its
    // invariant I7), and lock_api's wrappers still decide for the guarded value.
    (@unwind_safe [$($generics:tt)*] $raw:ty) => {
        impl<$($generics)*> std::panic::UnwindSafe for $raw {}
        impl<$($generics)*> std::panic::RefUnwindSafe for $raw {}
    };

    (@debug [$($generics:tt)*] $raw:ty, $name:literal) => {
        /// Prints the lock's [`Snapshot`](crate::Snapshot), and never queues.
        impl<$($generics)*> std::fmt::Debug for $raw {
            #[inline]
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{}({})", $name, self.base().snapshot())
            }
        }
    };

    (
        @guards $generics:tt $raw:ty, $module:literal, $lock:literal;
        $($(#[$docs:meta])* $name:ident = $example:literal;)*
    ) => {$(
        declare! {
            @guard $generics $raw, $name,
            $(#[$docs])*
            ///
            /// It is not `Send`: the thread that acquires is the one that releases.
            ///
            /// ```
            #[doc = concat!("use ", $module, "::*;")]
            ///
            #[doc = concat!("let lock = ", $lock, ";")]
            #[doc = concat!("let guard = ", $example, ";")]
            /// assert_eq!(*guard, 7);
            /// ```
        }
    )*};

    (@guard [$($generics:tt)*] $raw:ty, $name:ident, $(#[$docs:meta])*) => {
        $(#[$docs])*
        pub type $name<'a, T, $($generics)*> = lock_api::$name<'a, $raw, T>;
    };
}
pub(super) use declare;
