//! What each raw lock and condition variable shows in the same way: how to make and print it.

#![forbid(unsafe_code)]

/// Gives a raw lock its constructors, through its own `around`, and `Default`. `$path` spells the
/// type in the examples, and `$api` is its trait in lock_api.
macro_rules! constructors {
    ($([$($generics:tt)*])? for $raw:ty, $path:literal, $api:literal) => {
        impl $(<$($generics)*>)? $raw {
            $crate::locks::faces::constructors! {
                /// An unlocked lock without a name.
                $path, $api, new() "" => (None, true)
            }

            $crate::locks::faces::constructors! {
                /// An unlocked lock whose name appears in snapshots, events and panic messages.
                $path, $api, named(name) "\"config\"" => (Some(name), true)
            }

            $crate::locks::faces::constructors! {
                /// An unlocked lock that never emits an event. Use it in a global allocator or a
                /// tracing subscriber, which an event would call back into.
                $path, $api, untraced() "" => (None, false)
            }
        }

        impl $(<$($generics)*>)? Default for $raw {
            fn default() -> Self {
                Self::new()
            }
        }

        $crate::locks::faces::unwind_safe!($([$($generics)*])? for $raw);
    };
    (
        $(#[$attribute:meta])*
        $path:literal, $api:literal, $make:ident($($name:ident)?) $example:literal => $terms:tt
    ) => {
        $(#[$attribute])*
        ///
        /// ```
        #[doc = concat!("# use fifo_rwlock::lock_api::", $api, " as _;")]
        #[doc = concat!("let raw = ", $path, "::", stringify!($make), "(", $example, ");")]
        /// assert!(!raw.is_locked());
        /// ```
        #[must_use]
        pub const fn $make($($name: &'static str)?) -> Self {
            Self::around($crate::locks::base::Base::new $terms)
        }
    };
}
pub(super) use constructors;

/// Gives a raw lock a `Debug` that prints its snapshot after `$name`.
macro_rules! debug_as_snapshot {
    ($([$($generics:tt)*])? for $raw:ty, $name:literal) => {
        /// Prints the lock's [`Snapshot`](crate::Snapshot), and never queues.
        impl $(<$($generics)*>)? std::fmt::Debug for $raw {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let base = $crate::locks::protocol::Protocol::base(self);
                write!(f, "{}({})", $name, base.snapshot())
            }
        }
    };
}
pub(super) use debug_as_snapshot;

/// As parking_lot's are. No panic leaves the engine half changed (I7), and lock_api's wrappers still
/// answer for the guarded value.
macro_rules! unwind_safe {
    ($([$($generics:tt)*])? for $raw:ty) => {
        impl $(<$($generics)*>)? std::panic::UnwindSafe for $raw {}
        impl $(<$($generics)*>)? std::panic::RefUnwindSafe for $raw {}
    };
}
pub(super) use unwind_safe;

/// Declares `RawCondvar`, for the `RawMutex` beside it.
macro_rules! raw_condvar {
    ($module:literal) => {
        /// The raw condition variable under [`Condvar`]. It has no spurious wake-ups.
        ///
        /// ```
        #[doc = concat!("use ", $module, "::RawCondvar;")]
        /// use fifo_rwlock::lock_api::RawCondvar as _;
        ///
        /// assert_eq!(RawCondvar::INIT.notify_all(), 0);
        /// ```
        pub struct RawCondvar(
            pub(crate) $crate::engine::Condition<<RawMutex as $crate::locks::protocol::Protocol>::Kind>,
        );

        $crate::locks::faces::unwind_safe!(for RawCondvar);

        impl Default for RawCondvar {
            fn default() -> Self {
                Self($crate::engine::Condition::new())
            }
        }

        impl std::fmt::Debug for RawCondvar {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct("RawCondvar").finish_non_exhaustive()
            }
        }
    };
}
pub(super) use raw_condvar;
