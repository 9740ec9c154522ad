//! Dining philosophers, with a lock for each fork.
//!
//! Taking the lower-numbered fork first rules out deadlock. Arrival order rules out starvation:
//! whoever puts down a fork cannot take it again before the neighbour who is waiting for it.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::{RwLock, writer};
use std::thread;

const SEATS: usize = 5;
const MEALS: u32 = 2000;

/// Each counts the meals that it has served.
static FORKS: [RwLock<u32>; SEATS] = [const { RwLock::new(0) }; SEATS];

fn dine(seat: usize) {
    let (left, right) = (seat, (seat + 1) % SEATS);
    for _ in 0..MEALS {
        writer!(first = FORKS[left.min(right)], {
            writer!(second = FORKS[left.max(right)], {
                *first += 1;
                thread::yield_now();
                *second += 1;
            });
        });
    }
}

fn main() {
    thread::scope(|scope| {
        for seat in 0..SEATS {
            scope.spawn(move || dine(seat));
        }
    });
    assert!(
        FORKS.iter().all(|fork| *fork.read() == 2 * MEALS),
        "somebody missed a meal"
    );
    println!("All {SEATS} philosophers ate {MEALS} meals.");
}
