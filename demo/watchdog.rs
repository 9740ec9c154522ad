//! Turns a hang into a failure that says what the lock was doing.

use super::threads::PATIENCE;
use fifo_rwlock::RwLockExt;
use std::io::{self, Write};
use std::ops::Deref;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{process, thread};

/// Ends the process unless it is dropped in time.
pub struct Watchdog(Option<(Sender<()>, thread::JoinHandle<()>)>);

impl Drop for Watchdog {
    fn drop(&mut self) {
        if let Some((alive, thread)) = self.0.take() {
            drop(alive);
            thread.join().unwrap();
        }
    }
}

impl Default for Watchdog {
    fn default() -> Self {
        Self::new()
    }
}

impl Watchdog {
    pub fn new() -> Self {
        Self::start(PATIENCE, String::new)
    }

    pub fn start(limit: Duration, describe: impl FnOnce() -> String + Send + 'static) -> Self {
        let test: String = thread::current().name().unwrap_or("a thread").to_owned();
        let (alive, dropped) = mpsc::channel::<()>();
        let thread = thread::spawn(move || {
            if dropped.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                // Describing a broken lock may hang too.
                thread::spawn(move || writeln!(io::stderr(), "the lock: {}", describe()));
                let _ = writeln!(io::stderr(), "watchdog: {test} is stuck after {limit:?}");
                thread::sleep(Duration::from_secs(1));
                process::abort();
            }
        });
        Self(Some((alive, thread)))
    }
}

/// A lock under a watchdog that prints its snapshot.
pub struct Watched<L> {
    _watchdog: Watchdog,
    pub lock: Arc<L>,
}

impl<L: RwLockExt<u64> + Send + Sync + 'static> Watched<L> {
    pub fn of(lock: L) -> Self {
        let lock: Arc<L> = Arc::new(lock);
        let seen: Arc<L> = Arc::clone(&lock);
        let watchdog = Watchdog::start(PATIENCE, move || seen.snapshot().to_string());
        Self {
            _watchdog: watchdog,
            lock,
        }
    }
}

impl<L> Deref for Watched<L> {
    type Target = L;

    fn deref(&self) -> &L {
        &self.lock
    }
}

/// A plain lock around zero, under a watchdog.
pub fn watched() -> Watched<fifo_rwlock::RwLock<u64>> {
    Watched::of(fifo_rwlock::RwLock::new(0))
}
