//! The names that the shims add to fifo-rwlock's. `.ci/shims` also runs these tests on the real
//! parking_lot, so they state its behaviour.

macro_rules! for_both_versions {
    ($($name:ident: $version:ident),*) => {$(
        mod $name {
            use $version::*;

            include!("both.rs");
        }
    )*};
}

for_both_versions!(both_on_0_12: parking_lot, both_on_0_13: parking_lot_13);

mod only_0_12;
mod only_0_13;
