//! A `fork` loses a thread at each of its steps in turn, inside the inner mutexes too.

use super::{BRIEF, Ice, at_each_step, rest};
use crate::{Request, RwLockExt};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use support::linux::child::fork;
use support::linux::signals;
use support::stage::{join, start};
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

/// The `victim` takes the lock, and gives it up under the ice that its argument returns. The
/// `forker` is waiting by then, and may get the lock while the victim is still handing it on.
fn lose_the_releaser<S: Default + Send + Sync + 'static>(
    at: usize,
    victim: fn(&S, &dyn Fn() -> Arc<Ice>),
    forker: fn(&S),
) -> bool {
    let (shared, ice) = (Arc::<S>::default(), Ice::at(at));
    let (frost, (go, gone)) = (Arc::clone(&ice), mpsc::channel::<()>());
    let cue = move || (gone.recv().unwrap_err(), Arc::clone(&frost)).1;
    let mut threads = vec![start(&shared, move |shared| victim(shared, &cue))];
    until(|| rest(&threads));
    threads.push(start(&shared, forker));
    until(|| rest(&threads));
    drop(go);
    until(|| rest(&threads) && (ice.is_frozen() || threads[0].0.is_finished()));
    // A sleeper may be granted some steps before it is woken, and a signal lets it see that.
    extern "C" fn ignore(_: libc::c_int) {}
    signals::handle(libc::SIGUSR1, ignore);
    signals::send(&threads[1].0, libc::SIGUSR1);
    until(|| rest(&threads));
    ice.thaw();
    join(threads.into_iter().map(|(thread, _)| thread));
    ice.is_frozen()
}

macro_rules! cases {
    ($module:ident, $($path:ident)::+) => {
        mod $module {
            use super::*;
            use $($path)::+::{Condvar, Mutex, RwLock};

            type Shared = (Mutex<()>, Condvar);

            fn is_free(lock: &RwLock<u64>) {
                assert_eq!(lock.waiting(), 0);
                assert!(!lock.is_locked());
                let reading = (lock.try_read().unwrap(), lock.read());
                assert!(lock.write_with(BRIEF).is_err());
                drop(reading);
                drop(lock.write());
                assert_eq!(lock.snapshot().to_string(), "free");
            }

            fn is_deserted((mutex, condvar): &Shared) {
                assert_eq!(condvar.notify_all(), 0);
                let (brief, mut held) = (Duration::from_micros(10), mutex.lock());
                assert!(condvar.wait_for(&mut held, brief).timed_out());
            }

            #[test]
            fn a_lost_request_or_onlooker_leaves_the_lock_free() {
                let acts: [fn(&RwLock<u64>); 5] = [
                    |lock| drop(lock.write()),
                    |lock| drop(lock.read_with(Request::new().expedited())),
                    |lock| drop(lock.upgradable_read()),
                    |lock| drop(lock.read_with(BRIEF)),
                    |lock| drop(lock.snapshot()),
                ];
                for (case, act) in acts.into_iter().enumerate() {
                    at_each_step(case, |at| lose(&Arc::default(), at, RwLock::write, act, is_free));
                }
            }

            #[test]
            fn a_lost_releaser_leaves_the_lock_free() {
                fn victim(lock: &RwLock<u64>, cue: &dyn Fn() -> Arc<Ice>) {
                    let held = lock.write();
                    cue().run(None, || drop(held));
                }
                fn forker(lock: &RwLock<u64>) {
                    drop(fork(lock.write(), |held| (drop(held), is_free(lock)).1));
                }
                at_each_step("a releaser", |at| lose_the_releaser(at, victim, forker));
            }

            #[test]
            fn a_lost_waiter_leaves_nobody_on_a_condition_variable() {
                fn victim((mutex, condvar): &Shared, cue: &dyn Fn() -> Arc<Ice>) {
                    let mut held = mutex.lock();
                    cue().run(None, || condvar.wait(&mut held));
                }
                fn forker(shared: &Shared) {
                    let _held = fork(shared.0.lock(), |held| (drop(held), is_deserted(shared)).1);
                    assert!(shared.1.notify_one());
                }
                at_each_step("a waiter", |at| lose_the_releaser(at, victim, forker));
            }

            #[test]
            fn a_lost_notifier_leaves_nobody_on_a_condition_variable() {
                at_each_step("a notifier", |at| {
                    let shared = Arc::<Shared>::default();
                    let (waiter, task) = start(&shared, |(mutex, condvar)| {
                        condvar.wait(&mut mutex.lock());
                    });
                    until(|| task.sleeps().is_some());
                    let notify = |shared: &Shared| assert!(shared.1.notify_one());
                    let lost = lose(&shared, at, |shared| shared.0.lock(), notify, is_deserted);
                    waiter.join().unwrap();
                    lost
                });
            }
        }
    };
}

cases!(plain, crate);
cases!(inherit, crate::inherit);
