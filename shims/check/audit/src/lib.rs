//! A library that knows only parking_lot 0.13, and calls `ledger` under its lock. A thread in
//! `reconcile` can deadlock with one in `ledger::post(_, record)`.

use parking_lot::RwLock;

static ENTRIES: RwLock<Vec<i64>> = RwLock::new(Vec::new());

pub fn record(amount: i64) {
    ENTRIES.write().push(amount);
}

pub fn reconcile() -> bool {
    let entries = ENTRIES.read();
    entries.iter().sum::<i64>() == ledger::balance()
}
