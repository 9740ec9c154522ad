//! One program, compiled against parking_lot and against this crate with only the `use` changed.

support::for_each_family!(include program on [parking_lot, plain, checked, inherit]);

// Shows the included file to `cargo fmt`, which does not expand macros.
#[cfg(false)]
mod program;
