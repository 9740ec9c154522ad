//! What the checks of `checked::Mutex` cost, above all that of the order between locks.

use crate::target::Bound::{AtMost, Free};
use crate::target::{Case, Target, Trial};
use fifo_rwlock::checked::{Mutex, inversions};
use std::hint::black_box;
use std::time::Instant;
use support::workload::is_timed;

/// Under `cargo test` the counts are small.
fn scaled(count: usize) -> usize {
    if is_timed() { count } else { count / 1000 }
}

/// The nanoseconds that each of many calls takes.
fn time_each(mut call: impl FnMut()) -> f64 {
    let (count, start) = (scaled(100_000), Instant::now());
    (0..count).for_each(|_| call());
    start.elapsed().as_secs_f64() * 1e9 / count as f64
}

fn plain() -> f64 {
    let lock = fifo_rwlock::Mutex::new(());
    time_each(|| drop(black_box(&lock).lock()))
}

fn alone() -> f64 {
    let lock = Mutex::new(());
    time_each(|| drop(black_box(&lock).lock()))
}

fn nested() -> f64 {
    let outer = Mutex::new(());
    let _outer = outer.lock();
    alone()
}

/// The nanoseconds for each lock of a walk along `count` of them, and of dropping them afterwards.
fn hand_over_hand(count: usize, backwards: bool) -> f64 {
    let mut locks = Vec::from_iter((0..scaled(count)).map(|_| Mutex::new(())));
    // To the checks, a lock is created at its first use.
    locks.iter().for_each(|lock| drop(lock.lock()));
    if backwards {
        locks.reverse();
    }
    let start = Instant::now();
    // Each guard is dropped once the next lock has been taken.
    drop(locks.iter().map(Mutex::lock).reduce(|_, next| next));
    drop(locks);
    let elapsed = start.elapsed();
    assert_eq!(inversions(), []);
    elapsed.as_secs_f64() * 1e9 / scaled(count) as f64
}

/// By how many bytes the heap grows while a million locks are made, nested under one, and dropped.
#[cfg(target_env = "gnu")]
fn heap_growth() -> f64 {
    let in_use = || {
        // SAFETY: the call has no arguments.
        let heap = unsafe { libc::mallinfo2() };
        (heap.uordblks + heap.hblkhd) as f64
    };
    let (lasting, before) = (Mutex::new(()), in_use());
    for _ in 0..scaled(1_000_000) {
        drop((lasting.lock(), Mutex::new(()).lock()));
    }
    in_use() - before
}

pub fn targets() -> Vec<Target> {
    let alone = || Trial::new("checked, nothing held", alone);
    let what = "lock and unlock, ns";
    let mut targets = vec![
        Target::new(what, [alone(), Trial::new("plain", plain)], Free).rounds(21),
        Target::new(
            what,
            [Trial::new("checked, in a known order", nested), alone()],
            AtMost(2.0),
        )
        .rounds(21),
    ];
    for (order, backwards) in [("oldest first", false), ("newest first", true)] {
        let walk = |count| {
            Trial::new(format!("{count} locks"), move || {
                hand_over_hand(count, backwards)
            })
        };
        // Quadratic time would give a ratio of 10.
        let what = format!("hand over hand, {order}, ns a lock");
        targets.push(Target::new(what, [walk(100_000), walk(10_000)], AtMost(2.0)).rounds(5));
    }
    // The limit is a twentieth of a byte for each lock, which leaves room for a thread's caches.
    #[cfg(target_env = "gnu")]
    targets.push(crate::target::limit(
        "a million short-lived locks under one, bytes",
        Trial::new("checked", heap_growth),
        50_000.0,
    ));
    let picked = |target: Target| target.picked_by([Case::Checked]);
    targets.into_iter().map(picked).collect()
}
