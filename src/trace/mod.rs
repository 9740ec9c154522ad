//! Reports what a lock does. Without the `tracing` feature every call here is empty.

#[cfg(feature = "tracing")]
mod callsites;
#[cfg(feature = "tracing")]
mod events;
#[cfg(feature = "tracing")]
mod name;
#[cfg(not(feature = "tracing"))]
mod off;
#[cfg(feature = "tracing")]
mod on;

#[cfg(not(feature = "tracing"))]
pub(crate) use off::Tracer;
#[cfg(feature = "tracing")]
pub(crate) use on::Tracer;
