//! A library that knows only parking_lot 0.12, and calls an observer under its lock.

use parking_lot::{Mutex, const_mutex};

static BALANCE: Mutex<i64> = const_mutex(0);

pub fn post(amount: i64, observer: fn(i64)) {
    let mut balance = BALANCE.lock();
    *balance += amount;
    observer(amount);
}

pub fn balance() -> i64 {
    *BALANCE.lock()
}
