//! The work inside the inner mutex does not include a system call for each waiter.

#![cfg(target_os = "linux")]

use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::lock_api::RwLock;
use fifo_rwlock::{Error, Request, inherit};
use std::ffi::c_int;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use support::linux::seccomp::intercept_futex;
use support::stage::{join, start};
use support::subject::Subject;
use support::threads::{all_asleep, until};
use support::watchdog::Watchdog;

const READERS: usize = 2000;
const WAKES: [c_int; 2] = [libc::FUTEX_WAKE, libc::FUTEX_WAKE_BITSET];

/// A writer releases to readers that it has seen asleep, so many `together`, and which then stay
/// inside. It is stopped at each of its futex `operations` while `probe` runs. Returns how many it
/// made.
fn release_a_batch<L: Subject>(together: usize, operations: &[c_int], probe: impl Fn(&L)) -> usize {
    let _watchdog = Watchdog::new();
    let (lock, mut calls) = (Arc::<L>::default(), 0);
    let over = Arc::<OnceLock<()>>::default();
    let release = |intercept: &dyn Fn()| {
        let held = lock.take(Write);
        let reader = |_| {
            let over = Arc::clone(&over);
            start(&lock, move |lock| drop((lock.take(Read), over.wait())))
        };
        let readers: Vec<_> = (0..READERS).map(reader).collect();
        until(|| lock.waiters() == READERS);
        let tasks = Vec::from_iter(readers.iter().map(|(_, task)| task.clone()));
        for group in tasks.chunks(together) {
            until(|| all_asleep(group));
        }
        intercept();
        drop(held);
        readers
    };
    let readers = intercept_futex(operations, release, || {
        calls += 1;
        probe(&lock);
        Ok(())
    });
    assert_eq!(lock.state().readers, READERS);
    over.get_or_init(|| ());
    join(readers.into_iter().map(|(thread, _)| thread));
    assert_eq!(lock.state().to_string(), "free");
    calls
}

/// The timeout needs the inner mutex, so it would never return if a wake were sent from inside.
fn polls_and_timeouts_return_at_each_wake_up_of_a_batch<L: Subject>() {
    // A reader that a later one has woken could grant the batch in the writer's place.
    let wakes = release_a_batch::<L>(READERS, &WAKES, |lock| {
        assert!(lock.ask(Read, Request::poll()).is_ok());
        let brief = Request::timeout(Duration::from_micros(20));
        assert_eq!(lock.ask(Write, brief).err(), Some(Error::TimedOut));
    });
    assert!(wakes > 0);
}

support::for_each_family! {
    on { rwlock: [plain, checked, ceiling] }
    polls_and_timeouts_return_at_each_wake_up_of_a_batch,
}

/// Its wakes are sent from inside the mutex, so there must be few: one for the head, and one
/// wherever the kernel's limit on depth has broken the chain.
#[test]
fn an_inheriting_batch_wakes_itself() {
    let operations = [WAKES[0], WAKES[1], libc::FUTEX_UNLOCK_PI];
    // Waiters whose `FUTEX_LOCK_PI` fails keep trying again, so they are never all asleep.
    let calls = release_a_batch::<RwLock<inherit::RawRwLock<READERS>, u64>>(1, &operations, |_| ());
    assert!((1..READERS / 100).contains(&calls), "{calls} calls");
}
