//! glibc takes a thread's thread-locals from its stack, and a relay's stack is small.

#![cfg(all(target_os = "linux", not(fifo_rwlock_portable)))]

use std::cell::Cell;
use std::hint::black_box;

thread_local!(static LARGE: Cell<[u8; 256 << 10]> = const { Cell::new([0; _]) });

#[test]
fn relays_start_in_a_program_with_large_thread_locals() {
    LARGE.with(|large| _ = black_box(large.as_ptr()));
    assert_eq!(support::linux::relays::start(2).len(), 2);
}
