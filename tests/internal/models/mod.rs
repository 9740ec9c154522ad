//! Loom models of the shipped code. They are compiled into the library, where loom's primitives
//! replace the real ones: see docs/verification.md.

mod back_end;
mod cancellation;
mod condvar;
mod delegation;
mod expiry;
mod fork;
mod hand_off;
mod inherit;
mod lock;
mod order;
mod pending;
mod polls;
mod readers;
#[cfg(not(fifo_rwlock_portable))]
mod recorder;
mod relays;
mod transitions;
mod witness;

use crate::Access::{Read, Upgradable, Write};
use crate::Request;
use crate::sys::model::kernel::{self, Handle};
use crate::sys::model::search::{Bounds, deeper, explore};
use lock::{Lock, Log, Make};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const PLAIN: Make = Make::of::<crate::RawRwLock>("plain", false);
const INHERIT: Make = Make::of::<crate::inherit::RawRwLock<4>>("inherit", true);
const BOTH: &[Make] = &[PLAIN, INHERIT];

const fn bounds(preemptions: usize, stale_reads: usize) -> Bounds {
    Bounds {
        preemptions,
        stale_reads,
    }
}

/// The searches for models of two, three and four threads.
const TWO: &[Bounds] = &[bounds(4, 0), bounds(3, 2)];
const THREE: &[Bounds] = &[bounds(3, 0), bounds(2, 1)];
const FOUR: &[Bounds] = &[bounds(2, 0), bounds(1, 1)];

const TIMEOUT: Duration = Duration::from_secs(3600);
const UNTIMED: Request = Request::new();
const TIMED: Request = Request::timeout(TIMEOUT);
const EXPEDITED: Request = Request::new().expedited();
const POLL: Request = Request::poll();

/// Explores `model` on each kind of lock, which it must leave free.
///
/// An outcome is what was written, a `/`, and what the model returned. It ends in `...` if every
/// thread had to wait for a short sleep to run out. Over all schedules, the outcomes must be exactly
/// those `expected`: no other, and none missing unless the search has been made shallower.
fn check(
    kinds: &[Make],
    searches: &[Bounds],
    expected: &'static [&str],
    model: impl Fn(&Lock) -> String + Copy + Send + Sync + 'static,
) {
    for &kind in kinds {
        let missing = Arc::new(Mutex::new(expected.to_vec()));
        for &bounds in searches {
            let missing = Arc::clone(&missing);
            explore(kind.name, bounds, move || {
                let lock = Lock::new(kind);
                let result = model(&lock);
                assert_eq!(lock.snapshot().to_string(), "free");
                assert_eq!(lock.waiting(), 0);
                let log = lock.ask(Write, POLL).unwrap().get();
                let stalled = if kernel::has_stalled() { "..." } else { "" };
                let outcome = format!("{log}/{result}{stalled}");
                assert!(expected.contains(&&*outcome), "unexpected: {outcome}");
                missing.lock().unwrap().retain(|&other| other != outcome);
            });
        }
        let missing = missing.lock().unwrap();
        assert!(
            missing.is_empty() || deeper() < 0,
            "never seen on {}: {missing:?}",
            kind.name
        );
    }
}

/// Joins threads, and puts what they return in a row.
fn join<const N: usize>(threads: [Handle<String>; N]) -> String {
    threads.map(Handle::join).concat()
}
