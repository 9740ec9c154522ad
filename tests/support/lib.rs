//! Development code that the tests, examples and benchmarks share. None of it is public API.

pub mod classic;
#[cfg(target_os = "linux")]
pub mod condition;
pub mod events;
pub mod exit;
pub mod family;
pub mod heap;
#[cfg(target_os = "linux")]
pub mod inversion;
#[cfg(target_os = "linux")]
pub mod lateness;
#[cfg(target_os = "linux")]
pub mod linux;
pub mod mutex_log;
pub mod peers;
pub mod scene;
pub mod stage;
pub mod subject;
pub mod ticket;
#[cfg(target_os = "linux")]
pub mod workload;

pub use demo::{contender, play, script, threads, watchdog};
