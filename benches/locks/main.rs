//! Each lock under criterion, for following one case through a change:
//! `cargo bench --bench locks -- 8/100`.

#[cfg(target_os = "linux")]
mod measure;

#[cfg(target_os = "linux")]
use measure::main;

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("This benchmark needs Linux.");
}
