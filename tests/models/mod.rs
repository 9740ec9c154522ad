//! Loom models of the shipped code. They are compiled into the library, where loom's primitives
//! replace the real ones: see docs/verification.md.

mod back_end;
mod expiry;
mod hand_off;
mod order;
mod transitions;

use crate::sys::model::{explore, until_asleep};
use crate::{Request, RwLock, RwLockExt};
use loom::cell::UnsafeCell;
use loom::thread::{self, JoinHandle};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// The bounds on pre-emptions for models of two, three and four threads.
const TWO: usize = 4;
const THREE: usize = 2;
const FOUR: usize = 2;

const TIMEOUT: Duration = Duration::from_secs(3600);
const TIMED: Request = Request::timeout(TIMEOUT);

/// What the writers wrote, in order. Loom fails any use that the lock has not ordered.
#[derive(Debug, Default)]
struct Log(UnsafeCell<String>);

// SAFETY: loom panics rather than let two uses race.
unsafe impl Sync for Log {}

impl Log {
    fn get(&self) -> String {
        // SAFETY: as above.
        self.0.with(|text| unsafe { (*text).clone() })
    }

    fn add(&self, mark: char) {
        // SAFETY: as above.
        self.0.with_mut(|text| unsafe { (*text).push(mark) });
    }
}

/// std's `Arc`, which adds no ordering that loom can see.
type Lock = Arc<RwLock<Log>>;

fn spawn<T: 'static>(lock: &Lock, work: impl FnOnce(&RwLock<Log>) -> T + 'static) -> JoinHandle<T> {
    let lock = Arc::clone(lock);
    thread::spawn(move || work(&lock))
}

fn writer(lock: &Lock, mark: char) -> JoinHandle<()> {
    spawn(lock, move |lock| lock.write().add(mark))
}

fn reader(lock: &Lock) -> JoinHandle<String> {
    spawn(lock, |lock| lock.read().get())
}

/// Explores `model`, which must leave the lock free. Over all schedules, what it returns and what
/// was written must come to exactly the `expected` outcomes: none missing, and no other.
fn check(preemptions: usize, expected: &[&str], model: fn(&Lock) -> String) {
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let record = Arc::clone(&seen);
    explore(preemptions, move || {
        let lock = Lock::default();
        let result = model(&lock);
        assert_eq!(lock.snapshot().to_string(), "free");
        let log = lock.try_write().unwrap().get();
        record.lock().unwrap().insert(format!("{log}/{result}"));
    });
    let expected: BTreeSet<String> = expected.iter().map(ToString::to_string).collect();
    assert_eq!(*seen.lock().unwrap(), expected);
}

/// Joins threads that return nothing.
fn join<const N: usize>(threads: [JoinHandle<()>; N]) -> String {
    threads
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
    String::new()
}
