//! A 1 kHz `SCHED_FIFO` reader against background writers: `cargo bench --bench realtime`.

#[cfg(target_os = "linux")]
mod measure;

#[cfg(target_os = "linux")]
use measure::main;

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("This benchmark needs Linux.");
}
