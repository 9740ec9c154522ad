//! Reports what a lock does, as `tracing` events.
//!
//! Each lock has a `Tracer`: the one in `on`, or without the `tracing` feature the one in `off`,
//! whose calls are empty. `callsites` says whether an event is wanted, and `events` fills in its
//! fields.

#[cfg(feature = "tracing")]
mod callsites;
#[cfg(feature = "tracing")]
mod events;
mod name;
#[cfg(not(feature = "tracing"))]
mod off;
#[cfg(feature = "tracing")]
mod on;

#[cfg(not(feature = "tracing"))]
pub(crate) use off::Tracer;
#[cfg(feature = "tracing")]
pub(crate) use on::Tracer;

impl Tracer {
    /// The `lock_id` of events and recordings: the address of the raw lock, which starts with its
    /// tracer.
    #[cfg(any(feature = "tracing", feature = "record"))]
    #[inline]
    pub(crate) fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}
