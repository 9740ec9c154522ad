//! What only `inherit` promises, and takes no real-time thread to show.

#![cfg(target_os = "linux")]

#[cfg(feature = "tracing")]
mod events;
mod holders;
mod slots;

#[test]
fn it_is_supported_unless_the_back_end_is_portable() {
    let is_portable = cfg!(fifo_rwlock_portable);
    assert_eq!(fifo_rwlock::inherit::is_supported(), !is_portable);
}
