//! A condition variable in the child of a `fork`.

use super::{Spawn, alone, as_process_1, assert_free};
use std::sync::Arc;
use std::thread::JoinHandle;
use support::family::{AnyMutex, Condvar, Mutex};
use support::linux::child::{fork, raw_clone};
use support::stage::{join, start};
use support::subject::Subject;
use support::threads::until;

/// Of three waiters, one has been notified, and so is lost in the mutex's queue instead.
fn a_notification_in_the_child_counts_and_wakes_only_its_own_waiters<M: AnyMutex>()
where
    Mutex<M, u64>: Subject,
{
    alone(|| {
        let shared = Arc::new((Mutex::<M, u64>::default(), Condvar::<M>::new()));
        let (mutex, condvar) = &*shared;
        let condvar_waiter = || {
            let before = *mutex.lock();
            let (thread, task) = start(&shared, |(mutex, condvar)| {
                let mut arrivals = mutex.lock();
                *arrivals += 1u64;
                condvar.wait(&mut arrivals);
            });
            until(|| *mutex.lock() > before && task.sleeps().is_some());
            (thread, task)
        };
        let lost = [(); 3].map(|()| condvar_waiter());
        let mut held = mutex.lock();
        assert!(condvar.notify_one());
        until(|| lost[0].1.sleeps().is_some());
        for notifies_first in [true, false] {
            held = fork(held, |held| {
                assert!(!notifies_first || condvar.notify_all() == 0);
                drop(held);
                assert_free(mutex);
                let (newcomer, _) = condvar_waiter();
                assert_eq!(condvar.notify_all(), 1);
                join([newcomer]);
            });
        }
        assert_eq!(condvar.notify_all(), 2);
        drop(held);
        join(lost.map(|(thread, _)| thread));
    });
}

type Pair<M> = (Mutex<M, u64>, Condvar<M>);

/// Starts a thread, and returns once it is asleep on the condition variable.
fn condvar_waiter<M: AnyMutex>(shared: &Arc<Pair<M>>) -> JoinHandle<()>
where
    Mutex<M, u64>: Subject,
{
    let before = *shared.0.lock();
    let (thread, task) = start(shared, |(mutex, condvar)| {
        let mut arrivals = mutex.lock();
        *arrivals += 1;
        condvar.wait(&mut arrivals);
    });
    until(|| *shared.0.lock() > before && task.sleeps().is_some());
    thread
}

/// The child is made by `spawn`, while a thread of the parent waits.
fn notifies_only_its_own_waiters<M: AnyMutex>(spawn: Spawn)
where
    Mutex<M, u64>: Subject,
{
    let shared = Arc::new((Mutex::<M, u64>::default(), Condvar::<M>::new()));
    let lost = condvar_waiter::<M>(&shared);
    spawn(&mut || {
        assert_eq!(shared.1.notify_all(), 0);
        let newcomers = [(); 3].map(|()| condvar_waiter::<M>(&shared));
        assert_eq!(shared.1.notify_all(), 3);
        join(newcomers);
        assert_free(&shared.0);
    });
    assert_eq!(shared.1.notify_all(), 1);
    join([lost]);
}

fn a_descendant_with_its_ancestors_process_id_notifies_only_its_own_waiters<M: AnyMutex>()
where
    Mutex<M, u64>: Subject,
{
    as_process_1(notifies_only_its_own_waiters::<M>);
}

fn a_raw_clone_notifies_only_its_own_waiters<M: AnyMutex>()
where
    Mutex<M, u64>: Subject,
{
    alone(|| notifies_only_its_own_waiters::<M>(|child| raw_clone(0, (), |()| child())));
}

support::for_each_family! {
    on { mutex: all }
    a_notification_in_the_child_counts_and_wakes_only_its_own_waiters,
    a_descendant_with_its_ancestors_process_id_notifies_only_its_own_waiters,
    a_raw_clone_notifies_only_its_own_waiters,
}
