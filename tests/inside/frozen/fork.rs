//! A `fork` loses a thread at each of its steps in turn, inside the inner mutexes too.

use super::{BRIEF, Ice, at_each_step};
use crate::{Request, RwLockExt};
use std::sync::Arc;
use support::linux::child::fork;
use support::subject::start;
use support::threads::until;

/// The caller has the guard of `take` while another thread does `act`. The child releases, and then
/// runs `check`, which starts no thread.
fn lose<'a, S: Send + Sync + 'static, G>(
    shared: &'a Arc<S>,
    at: usize,
    take: impl FnOnce(&'a S) -> G,
    act: fn(&S),
    check: impl FnOnce(&S),
) -> bool {
    let (held, ice) = (take(shared), Ice::at(at));
    let frost = Arc::clone(&ice);
    let (victim, task) = start(shared, move |shared| frost.run(None, || act(shared)));
    until(|| ice.is_frozen() || victim.is_finished() || task.sleeps().is_some());
    let lost = ice.is_frozen();
    let held = fork(held, |held| {
        drop(held);
        check(shared);
    });
    ice.thaw();
    drop(held);
    victim.join().unwrap();
    lost
}

macro_rules! cases {
    ($module:ident, $($path:ident)::+) => {
        mod $module {
            use super::*;
            use $($path)::+::{Condvar, Mutex, RwLock};

            #[test]
            fn the_child_finds_the_lock_free() {
                let acts: [fn(&RwLock<u64>); 4] = [
                    |lock| drop(lock.write()),
                    |lock| drop(lock.read_with(Request::new().expedited())),
                    |lock| drop(lock.upgradable_read()),
                    |lock| drop(lock.read_with(BRIEF)),
                ];
                let check = |lock: &RwLock<u64>| {
                    assert_eq!(lock.waiting(), 0);
                    assert!(!lock.is_locked());
                    let reading = (lock.try_read().unwrap(), lock.read());
                    assert!(lock.write_with(BRIEF).is_err());
                    drop(reading);
                    drop(lock.write());
                    assert_eq!(lock.snapshot().to_string(), "free");
                };
                for (case, act) in acts.into_iter().enumerate() {
                    at_each_step(case, |at| lose(&Arc::default(), at, RwLock::write, act, check));
                }
            }

            #[test]
            fn the_child_finds_nobody_on_a_condition_variable() {
                type Shared = (Mutex<()>, Condvar);
                let check = |(mutex, condvar): &Shared| {
                    assert_eq!(condvar.notify_all(), 0);
                    let (brief, mut held) = (std::time::Duration::from_micros(10), mutex.lock());
                    assert!(condvar.wait_for(&mut held, brief).timed_out());
                };
                at_each_step("a notifier", |at| {
                    let shared = Arc::<Shared>::default();
                    let (waiter, task) = start(&shared, |(mutex, condvar)| {
                        condvar.wait(&mut mutex.lock());
                    });
                    until(|| task.sleeps().is_some());
                    let notify = |shared: &Shared| assert!(shared.1.notify_one());
                    let lost = lose(&shared, at, |shared| shared.0.lock(), notify, check);
                    waiter.join().unwrap();
                    lost
                });
            }
        }
    };
}

cases!(plain, crate);
cases!(inherit, crate::inherit);
