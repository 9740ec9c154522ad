//! Development code that the tests, examples and benchmarks share. None of it is public API.

pub mod classic;
#[cfg(target_os = "linux")]
pub mod condition;
pub mod contender;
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
pub mod play;
pub mod scene;
pub mod script;
pub mod stage;
pub mod subject;
pub mod threads;
pub mod ticket;
pub mod watchdog;
#[cfg(target_os = "linux")]
pub mod workload;
