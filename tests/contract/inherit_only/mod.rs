//! What only `inherit` promises. What it shares with the plain lock is in `contract`.

#![cfg(target_os = "linux")]

#[cfg(feature = "tracing")]
mod events;
mod slots;

/// The portable back end's inner mutex takes no loan.
#[cfg(not(fifo_rwlock_portable))]
mod real_time;

#[test]
fn it_is_supported_unless_the_back_end_is_portable() {
    let is_portable = cfg!(fifo_rwlock_portable);
    assert_eq!(fifo_rwlock::inherit::is_supported(), !is_portable);
}
