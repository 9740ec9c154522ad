//! Rust and C code take one lock, in one queue: `cargo run --package shared-with-c`.

use fifo_rwlock_c::fifo_rwlock_t;

// The lock is opaque to C, so its Rust fields need no C layout.
#[expect(improper_ctypes)]
unsafe extern "C" {
    safe static counter_lock: fifo_rwlock_t;
    static mut counter: u64;
    safe fn count_in_c();
}

fn count_in_rust() {
    let _writing = counter_lock.write();
    // SAFETY: both languages change the counter only under a write of this lock.
    unsafe { counter += 1 };
}

fn main() {
    std::thread::scope(|scope| {
        scope.spawn(|| (0..100_000).for_each(|_| count_in_c()));
        scope.spawn(|| (0..100_000).for_each(|_| count_in_rust()));
    });
    let _reading = counter_lock.read();
    // SAFETY: a read of the lock keeps the counter from changing.
    println!("C and Rust counted to {}", unsafe { counter });
}
