//! Each of the crate's mutexes, and its condition variable.

/// Makes a test of each generic function, for each family.
macro_rules! for_each_family {
    ($($(#[$gate:meta])* $test:ident),+ $(,)?) => {
        for_each_family!(@plain, Plain, $($(#[$gate])* $test),+);
        for_each_family!(@checked, Checked, $($(#[$gate])* $test),+);
        #[cfg(target_os = "linux")]
        for_each_family!(@inherit, Inherit, $($(#[$gate])* $test),+);
    };
    (@$module:ident, $family:ident, $($(#[$gate:meta])* $test:ident),+) => {
        mod $module {$(
            $(#[$gate])*
            #[test]
            fn $test() {
                let _watchdog = support::watchdog::Watchdog::new();
                super::$test::<support::family::$family>();
            }
        )+}
    };
}

mod bracket;
mod condvar;
mod costs;
mod order;
mod stage;
mod stress;
