//! The whole comparison, with its ratios and charts: `cargo bench --bench compare`.
//!
//! Add `-- targets` or `-- survey` for that part alone, or cases for a quick look at their targets:
//! `-- uncontended delegated cancel mutex inherit readers checked logging layout`, or loads such as
//! `-- 24/100 2/10s 8/100l 8/100+2`. A load is threads/percent writes; `s` is for short sections,
//! `l` for long ones, and `+2` for two busy threads beside them.
//!
//! The recorder's targets need its feature: `cargo bench --features record --bench compare -- record`.
//!
//! The portable back end has targets of its own:
//! `.ci/with-flags '--cfg fifo_rwlock_portable' cargo bench --bench compare -- targets`.

#[cfg(target_os = "linux")]
mod alone;
#[cfg(target_os = "linux")]
mod cancel;
#[cfg(target_os = "linux")]
mod charts;
#[cfg(target_os = "linux")]
mod checked;
#[cfg(target_os = "linux")]
mod command;
#[cfg(target_os = "linux")]
mod delegated;
#[cfg(target_os = "linux")]
mod inherit;
#[cfg(target_os = "linux")]
mod layout;
#[cfg(target_os = "linux")]
mod logging;
#[cfg(target_os = "linux")]
mod mutex;
#[cfg(target_os = "linux")]
mod readers;
#[cfg(all(target_os = "linux", feature = "record"))]
mod record;
#[cfg(target_os = "linux")]
mod runner;
#[cfg(target_os = "linux")]
mod survey;
#[cfg(target_os = "linux")]
mod target;
#[cfg(target_os = "linux")]
mod targets;
#[cfg(target_os = "linux")]
mod verdict;

#[cfg(target_os = "linux")]
use command::main;

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("This benchmark needs Linux.");
}
