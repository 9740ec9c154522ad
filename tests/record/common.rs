//! What the recorder's test programs share.

use fifo_rwlock::record::{self, Entry};
use fifo_rwlock::{Access, RawRwLock, RwLock};
use std::sync::{Mutex, PoisonError};
use std::thread;
use support::watchdog::Watchdog;

/// Starts the recorder, which is the calling test's until the result is dropped.
#[must_use]
pub fn start() -> impl Sized {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    record::start();
    (Watchdog::new(), turn)
}

pub fn named(name: &'static str) -> RwLock<u64> {
    RwLock::from_raw(RawRwLock::named(name), 0)
}

/// Runs `work` on a new thread, and returns once that has run its destructors.
pub fn on_thread<T: Send>(name: &str, work: impl FnOnce() -> T + Send) -> T {
    let builder = thread::Builder::new().name(name.to_owned());
    thread::scope(|scope| builder.spawn_scoped(scope, work).unwrap().join().unwrap())
}

/// An entry as `R`, `U` or `W`, with `!` if it is expedited, and then its state: `?` while it waits,
/// `+` while it holds, or its error.
pub fn spell(entry: &Entry) -> String {
    let access = match entry.access {
        Access::Read => "R",
        Access::Upgradable => "U",
        _ => "W",
    };
    let state = match (entry.granted, entry.ended, entry.error) {
        (None, None, None) => "?".to_owned(),
        (Some(_), None, None) => "+".to_owned(),
        (Some(_), Some(_), None) => String::new(),
        (None, Some(_), Some(error)) => format!("-{error:?}"),
        _ => panic!("an entry is in no state: {entry:?}"),
    };
    let mark = if entry.expedited { "!" } else { "" };
    format!("{access}{mark}{state}")
}
