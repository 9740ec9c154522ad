//! What a lock records about its holds.

#[cfg(target_os = "linux")]
pub(crate) mod by_thread;
