//! A reentrant mutex is checked as any mutex is, but for its owner's further requests.

use fifo_rwlock::checked::{Mutex, MutexExt, RawMutex, RawThreadId, ReentrantMutex};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use support::threads::until;
use support::watchdog::Watchdog;

#[test]
fn a_request_that_closes_a_cycle_is_refused_and_the_owner_can_still_nest() {
    let _watchdog = Watchdog::new();
    let console = ReentrantMutex::from_raw(RawMutex::named("console"), RawThreadId, ());
    let jobs = Mutex::from_raw(RawMutex::named("jobs"), ());
    thread::scope(|scope| {
        let holding = jobs.lock();
        scope.spawn(|| drop((console.lock(), console.lock(), jobs.lock(), console.lock())));
        until(|| jobs.waiting() == 1);
        let refusal = catch_unwind(AssertUnwindSafe(|| drop(console.lock()))).unwrap_err();
        let message = refusal.downcast::<String>().unwrap();
        assert!(
            message.contains("console") && message.contains("jobs"),
            "{message}"
        );
        assert!(!console.is_owned_by_current_thread());
        drop(holding);
    });
    assert!(console.try_lock().is_some());
}
