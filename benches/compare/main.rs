//! The whole comparison, with its ratios and charts: `cargo bench --bench compare`.
//!
//! Add `-- targets` or `-- survey` for that part alone.

#[cfg(target_os = "linux")]
mod charts;
#[cfg(target_os = "linux")]
mod command;
#[cfg(target_os = "linux")]
mod runner;
#[cfg(target_os = "linux")]
mod survey;
#[cfg(target_os = "linux")]
mod targets;

#[cfg(target_os = "linux")]
use command::main;

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("This benchmark needs Linux.");
}
