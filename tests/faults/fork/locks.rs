//! A lock in the child of a `fork`.

use super::{alone, as_process_1, assert_free};
use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Access, Error, Request};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;
use support::linux::child::{fork, raw_clone};
use support::scene::{AnyLock, Upgrade, ask};
use support::stage::{join, sleeper, start};
use support::subject::Subject;

const BRIEF: Request = Request::timeout(Duration::from_millis(1));

fn waiter<L: Subject>(lock: &Arc<L>, (access, form): (Access, Request)) -> JoinHandle<()> {
    sleeper(lock, move |lock| drop(lock.ask(access, form).unwrap())).0
}

/// The C library gives the lost thread's memory, with its token, to the next thread that starts.
fn a_lost_waiters_grant_does_not_go_to_a_thread_that_waits_for_another_lock<L: Subject>() {
    alone(|| {
        for request in L::requests() {
            let (first, second) = (Arc::<L>::default(), Arc::<L>::default());
            let held = first.take(Write);
            let lost = waiter(&first, request);
            drop(fork(held, |held| {
                let other = second.take(Write);
                let newcomer = waiter(&second, request);
                let before = second.state();
                drop(held);
                assert_free(&*first);
                let (third, _) = start(&second, |lock| lock.ask(Write, BRIEF).err());
                assert_eq!(third.join().unwrap(), Some(Error::TimedOut));
                assert_eq!(second.state(), before);
                assert!(!newcomer.is_finished(), "two threads held one lock");
                drop(other);
                join([newcomer]);
                assert_free(&*second);
            }));
            join([lost]);
            assert_free(&*first);
        }
    });
}

/// There are more of them than share one futex word.
fn whatever_the_child_does_first_it_finds_no_waiters<L: Subject>() {
    let looks: [fn(&L); 5] = [
        |_| (),
        |lock| assert_eq!(lock.waiters(), 0),
        |lock| assert_eq!(lock.state().queue, []),
        |lock| _ = lock.take_peak(),
        |lock| {
            let (lock, form) = (&lock, Request::poll());
            std::thread::scope(|scope| drop(scope.spawn(|| lock.ask(Write, form).is_ok())));
        },
    ];
    alone(|| {
        for &access in L::ACCESSES {
            let lock = Arc::<L>::default();
            let mut held = lock.take(access);
            let head = (Write, Request::new().expedited());
            let requests = [head].into_iter().chain(L::requests().into_iter().cycle());
            let lost: Vec<_> = requests.take(70).map(|r| waiter(&lock, r)).collect();
            for look in looks {
                held = fork(held, |held| {
                    look(&lock);
                    drop(held);
                    assert_free(&*lock);
                });
            }
            assert_eq!(lock.waiters(), lost.len());
            drop(held);
            join(lost);
        }
    });
}

fn each_generation_serves_its_own_waiters_in_order<L: Subject>() {
    fn generation<L: Subject, G>(lock: &Arc<L>, mut held: G, descendants: u32) {
        let (tell, told) = mpsc::channel();
        let arrive = |(place, access)| {
            let tell = tell.clone();
            let note = move |lock: &L| (lock.take(access), tell.send(place)).1.unwrap();
            sleeper(lock, note).0
        };
        let cast = [Write, Read, Write, Upgradable].into_iter().enumerate();
        let threads: Vec<_> = cast.map(arrive).collect();
        if descendants > 0 {
            held = fork(held, |held| generation(lock, held, descendants - 1));
        }
        assert_eq!(lock.waiters(), threads.len());
        drop(held);
        join(threads);
        assert_eq!(Vec::from_iter(told.try_iter()), [0, 1, 2, 3]);
        assert_free(&**lock);
    }
    alone(|| {
        for &access in L::ACCESSES {
            let lock = Arc::<L>::default();
            generation(&lock, lock.take(access), 2);
        }
    });
}

/// What `pthread_atfork` handlers do. The others are lost wherever they happen to be. The portable
/// back end cannot take its inner mutex back from one of them.
fn locking_before_a_fork_and_unlocking_on_both_sides_works_under_load<L: Subject>() {
    if cfg!(fifo_rwlock_portable) {
        return;
    }
    alone(|| {
        let (lock, over) = (Arc::<L>::default(), Arc::<AtomicBool>::default());
        let busy = |form| {
            let over = Arc::clone(&over);
            let work = move |lock: &L| {
                let accesses = L::ACCESSES.iter().cycle();
                for &access in accesses.take_while(|_| !over.load(SeqCst)) {
                    drop((lock.ask(access, form), lock.state()));
                }
            };
            start(&lock, work).0
        };
        let hasty = Request::timeout(Duration::from_micros(20));
        let threads = [Request::new(), hasty, hasty.expedited(), Request::poll()].map(busy);
        for _ in 0..40 {
            drop(fork(lock.take(Write), |held| {
                drop(held);
                assert_free(&*lock);
                let held = lock.take(Write);
                let newcomer = waiter(&lock, (Read, Request::new()));
                drop(held);
                join([newcomer]);
            }));
        }
        over.store(true, SeqCst);
        join(threads);
        assert_free(&*lock);
    });
}

fn a_descendant_with_its_ancestors_process_id_finds_no_waiters<L: Subject>() {
    as_process_1(|spawn| {
        let lock = Arc::<L>::default();
        let mut held = Some(lock.take(Write));
        let lost = Vec::from_iter(L::requests().into_iter().map(|r| waiter(&lock, r)));
        spawn(&mut || {
            assert_eq!((std::process::id(), lock.waiters()), (1, 0));
            held = None;
            let held = lock.take(Write);
            let newcomer = waiter(&lock, (Read, Request::new()));
            drop(held);
            join([newcomer]);
            assert_free(&*lock);
        });
        assert_eq!(lock.waiters(), lost.len());
        drop(held);
        join(lost);
    });
}

/// The C library still gives the child's first thread the id that it had in the parent.
fn the_first_thread_of_a_raw_clone_shares_a_lock_with_new_threads<L: Subject>() {
    fn contend<L: Subject>() {
        let lock = Arc::<L>::default();
        let held = lock.take(Write);
        let work = |lock: &L| {
            let requests = L::requests().into_iter().cycle().take(500);
            requests.for_each(|(access, form)| drop(lock.ask(access, form).unwrap()));
        };
        let threads = [(); 3].map(|()| sleeper(&lock, work).0);
        drop(held);
        work(&lock);
        join(threads);
        assert_free(&*lock);
    }
    alone(|| {
        // The first parent has never used a lock, and the second has.
        raw_clone(0, (), |()| {
            contend::<L>();
            raw_clone(0, (), |()| contend::<L>());
        });
    });
}

on_each_lock! {
    a_descendant_with_its_ancestors_process_id_finds_no_waiters,
    the_first_thread_of_a_raw_clone_shares_a_lock_with_new_threads,
    a_lost_waiters_grant_does_not_go_to_a_thread_that_waits_for_another_lock,
    whatever_the_child_does_first_it_finds_no_waiters,
    each_generation_serves_its_own_waiters_in_order,
    locking_before_a_fork_and_unlocking_on_both_sides_works_under_load,
}

fn a_hold_changes_in_the_child_without_admitting_the_lost<L: AnyLock + Subject>() {
    alone(|| {
        let lock = Arc::<L>::default();
        let mut held = ask(&*lock, Upgradable, Request::new()).unwrap();
        let lost = [Upgradable, Read, Write].map(|access| waiter(&lock, (access, Request::new())));
        for how in [Upgrade::Poll, Upgrade::Blocking] {
            held = fork(held, |held| {
                let writing = held.upgrade(how);
                assert_eq!(writing.access(), Write);
                let reading = writing.downgrade(Upgradable).downgrade(Read);
                assert_eq!(lock.state().to_string(), "1 reading");
                drop(reading);
                assert_free(&*lock);
            });
        }
        drop(fork(held, |held| {
            let reading = (held.downgrade(Read), lock.ask(Read, Request::poll()));
            assert_eq!(lock.state().to_string(), "2 reading");
            drop(reading);
            assert_free(&*lock);
        }));
        join(lost);
    });
}

support::for_each_family! {
    on { rwlock: all }
    a_hold_changes_in_the_child_without_admitting_the_lost,
}
