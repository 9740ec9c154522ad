//! Reports what a lock does. Without the `tracing` feature every call here is empty.

#![forbid(unsafe_code)]

cfg_select! {
    feature = "tracing" => {
        mod events;
        mod on;
        pub(crate) use on::{Tracer, wants_holds};
    }
    _ => {
        mod off;
        pub(crate) use off::{Tracer, wants_holds};
    }
}

/// What became of the hold that an event was about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hold {
    Kept,
    /// The subscriber needed that very lock, so the hold was released to it.
    #[cfg_attr(not(feature = "tracing"), expect(dead_code))]
    Surrendered,
}
