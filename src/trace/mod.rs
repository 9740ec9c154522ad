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
