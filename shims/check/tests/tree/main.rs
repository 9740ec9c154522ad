//! Crates that were written for parking_lot, unchanged, on the family that `FAMILY` names.

mod crates;
mod family;
mod inversion;
#[cfg(feature = "record")]
mod record;
