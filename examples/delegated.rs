//! Many more threads than cores update one table, first through guards and then through delegated
//! sections. Both keep the order of arrival.
//!
//! A guard has to wait until its own thread gets a CPU. A delegated section is a closure, so a
//! waiter behind it that is already running can execute it. Use `--release` to compare the times.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::{RwLock, RwLockExt};
use std::collections::BTreeMap;
use std::thread;
use std::time::Instant;

const THREADS: u64 = 32;
const VISITS_EACH: u64 = 5000;
const PAGES: u64 = 100;

/// The number of visits to each page.
type Visits = BTreeMap<u64, u64>;

fn visit_with_a_guard(visits: &RwLock<Visits>, page: u64) {
    *visits.write().entry(page).or_default() += 1;
}

/// The closure may borrow from its caller, and the call returns the closure's result. It may run on
/// another thread, so it must not rely on thread-locals.
fn visit_with_a_section(visits: &RwLock<Visits>, page: u64) {
    visits.write_delegated(|visits| *visits.entry(page).or_default() += 1);
}

fn run(name: &str, visit: fn(&RwLock<Visits>, u64)) {
    let visits = RwLock::new(Visits::new());
    let start = thread::scope(|scope| {
        // Guards and sections share one queue, so this guard holds back both until all have arrived.
        let _gate = visits.write();
        for _ in 0..THREADS {
            scope.spawn(|| (0..VISITS_EACH).for_each(|n| visit(&visits, n % PAGES)));
        }
        while visits.waiting() < THREADS as usize {
            thread::yield_now();
        }
        Instant::now()
    });
    let elapsed = start.elapsed();
    let total: u64 = visits.read_delegated(|visits| visits.values().sum());
    assert_eq!(total, THREADS * VISITS_EACH, "a visit was lost");
    println!("{name}: {THREADS} threads counted {total} visits in {elapsed:.0?}");
}

fn main() {
    run("Guards", visit_with_a_guard);
    run("Delegated sections", visit_with_a_section);
}
