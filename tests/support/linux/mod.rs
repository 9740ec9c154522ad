//! What only Linux can stage: real-time threads, signals, and refused system calls.

pub mod child;
pub mod inheriting;
pub mod pause;
pub mod realtime;
pub mod relays;
pub mod seccomp;
pub mod signals;
pub mod skip;
pub mod worker;
