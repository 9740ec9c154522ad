//! How far apart two cores are. A virtual machine's host may move them at any time.

use super::{Aligned, median};
use crate::linux::realtime::{cpus, pin};
use std::hint::spin_loop;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

/// A round trip of this many nanoseconds or more means that the cores share no cache.
pub const DISTANT: f64 = 250.0;

const BATCHES: u32 = 15;
const TRIPS: u32 = 100;

/// The nanoseconds in which a cache line goes from the first core to the second and back. It is NaN
/// with only one core.
pub fn round_trip() -> f64 {
    let [here, there, ..] = cpus()[..] else {
        return f64::NAN;
    };
    let ball = &Aligned(AtomicU32::new(0));
    let hit = move |turn| {
        while ball.0.load(Relaxed) != turn {
            spin_loop();
        }
        ball.0.store(turn + 1, Relaxed);
    };
    let batch = move |batch| {
        let start = Instant::now();
        (0..TRIPS).for_each(|trip| hit(2 * (batch * TRIPS + trip)));
        start.elapsed().as_secs_f64() * 1e9 / f64::from(TRIPS)
    };
    thread::scope(|scope| {
        scope.spawn(move || {
            pin(there);
            (0..BATCHES * TRIPS).for_each(|trip| hit(2 * trip + 1));
        });
        let server = scope.spawn(move || {
            pin(here);
            median((0..BATCHES).map(batch))
        });
        server.join().unwrap()
    })
}
