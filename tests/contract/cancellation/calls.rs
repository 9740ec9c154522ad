//! The macros and the `Arc` calls take a cancellable request too.

use fifo_rwlock::Access::Write;
use fifo_rwlock::{Cancellation, Error, Request, reader, writer};
use std::sync::Arc;
use support::stage::sleeper;
use support::subject::Subject;
use support::watchdog::Watchdog;

/// `call` succeeds, is cancelled while it waits, and from then on fails on a free lock.
fn assert_cancellable<L: Subject>(call: fn(&Arc<L>, Request) -> Result<u64, Error>) {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let job = Cancellation::new();
    let (how, shared) = (Request::new().cancel_on(&job), Arc::clone(&lock));
    assert_eq!(call(&lock, how), Ok(0));
    let held = lock.take(Write);
    let (waiter, _) = sleeper(&lock, move |_| call(&shared, how));
    job.cancel();
    assert_eq!(waiter.join().unwrap(), Err(Error::Cancelled));
    drop(held);
    assert_eq!(call(&lock, how), Err(Error::Cancelled));
    assert_eq!(Arc::strong_count(&lock), 1);
}

macro_rules! on_the_family {
    ($family:ident) => {
        mod $family {
            use super::*;
            use support::family::$family::{Mutex, RwLock};

            #[test]
            fn the_macros() {
                assert_cancellable::<RwLock<u64>>(|lock, how| reader!(n = lock, how, { *n }));
                assert_cancellable::<RwLock<u64>>(|lock, how| writer!(n = lock, how, { *n }));
                assert_cancellable::<RwLock<u64>>(|lock, how| reader!(lock, how, { 0 }));
                assert_cancellable::<Mutex<u64>>(|mutex, how| writer!(mutex, how, { 0 }));
            }

            #[cfg(feature = "arc_lock")]
            #[test]
            fn the_arc_calls() {
                use fifo_rwlock::{MutexExt, RwLockExt};
                assert_cancellable::<RwLock<u64>>(|lock, how| Ok(*lock.read_arc_with(how)?));
                assert_cancellable::<RwLock<u64>>(|lock, how| Ok(*lock.write_arc_with(how)?));
                assert_cancellable::<RwLock<u64>>(|lock, how| {
                    Ok(*lock.upgradable_read_arc_with(how)?)
                });
                assert_cancellable::<Mutex<u64>>(|mutex, how| Ok(*mutex.lock_arc_with(how)?));
            }
        }
    };
}

on_the_family!(plain);
on_the_family!(checked);
#[cfg(target_os = "linux")]
on_the_family!(inherit);
