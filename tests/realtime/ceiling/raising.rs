//! When a thread is raised to the ceiling, and for how long.

use super::{MS, assert_raised, for_each_low_thread, panic_message};
use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::ceiling::RwLock;
use fifo_rwlock::{Request, RwLockExt, reader, writer};
use std::sync::OnceLock;
use std::{mem, thread};
use support::contender::{Ours, OursWithCeiling};
use support::exit::takes_a_contended_lock_as_it_exits;
use support::inversion::stage;
use support::linux::realtime::{Scheduling, apart, on_one_cpu};
use support::linux::seccomp;
use support::scene::{ACCESSES, Upgrade, ask};
use support::threads::{Task, until};

#[test]
fn the_ceiling_ends_the_inversion_that_the_plain_lock_has() {
    apart(|| {
        assert!(stage::<Ours>(MS, 200 * MS).high_waited_for_medium);
        assert!(!stage::<OursWithCeiling>(MS, 200 * MS).high_waited_for_medium);
    });
}

#[test]
fn a_thread_is_raised_while_it_holds_and_restored_on_release() {
    for_each_low_thread(|own| {
        let lock = RwLock::<u64, 30>::default();
        for access in ACCESSES {
            let hold = ask(&lock, access, Request::new());
            assert_raised(own, 30);
            drop(hold);
            assert_eq!(Scheduling::current(), own);
        }
        reader!(lock, { assert_raised(own, 30) });
        writer!(lock, Request::poll(), { assert_raised(own, 30) }).unwrap();
    });
}

#[test]
fn the_lowest_and_the_highest_ceiling_work() {
    on_one_cpu(|| {
        let own = Scheduling::NORMAL;
        own.apply();
        writer!(RwLock::<_, 1>::new(()), { assert_raised(own, 1) });
        if Scheduling::fifo(99).or_skip() {
            writer!(RwLock::<_, 99>::new(()), { assert_raised(own, 99) });
        }
    });
}

#[test]
fn a_thread_is_raised_before_it_takes_its_place() {
    on_one_cpu(|| {
        let (lock, task) = (RwLock::<u64, 30>::new(0), OnceLock::new());
        thread::scope(|scope| {
            let _gate = lock.write();
            scope.spawn(|| {
                Scheduling::NORMAL.apply();
                task.get_or_init(Task::current);
                drop(lock.read());
            });
            until(|| lock.waiting() == 1);
            let stat = task.wait().read("stat").unwrap();
            // After the name come the state, which is field 3, and at 40 and 41 these two.
            let fields: Vec<&str> = stat.rsplit(") ").next().unwrap().split(' ').collect();
            assert_eq!(fields[37..39], ["30", &libc::SCHED_FIFO.to_string()]);
        });
    });
}

#[test]
fn a_failed_request_or_a_panic_restores_the_thread() {
    for_each_low_thread(|own| {
        let lock = RwLock::<u64, 30>::new(0);
        panic_message(|| writer!(lock, { panic!("on {}", own.policy) }));
        assert_eq!(Scheduling::current(), own);
        thread::scope(|scope| drop(scope.spawn(|| mem::forget(lock.write()))));
        for form in [Request::poll(), Request::timeout(MS)] {
            assert!(
                ACCESSES
                    .into_iter()
                    .all(|access| ask(&lock, access, form).is_err())
            );
        }
    });
}

#[test]
fn upgrades_and_downgrades_stay_raised() {
    for_each_low_thread(|own| {
        let lock = RwLock::<u64, 30>::new(0);
        let (reading, hold) = (lock.read(), ask(&lock, Upgradable, Request::new()).unwrap());
        let hold = hold.upgrade(Upgrade::For(MS));
        drop(reading);
        assert_raised(own, 30);
        let hold = hold.upgrade(Upgrade::Blocking);
        assert_eq!(hold.access(), Write);
        let _reading = hold.downgrade(Upgradable).downgrade(Read);
        assert_raised(own, 30);
    });
}

#[test]
fn several_ceilings_may_be_taken_and_released_in_any_order() {
    const ORDERS: [[usize; 3]; 6] = [
        [0, 1, 2],
        [0, 2, 1],
        [1, 0, 2],
        [1, 2, 0],
        [2, 0, 1],
        [2, 1, 0],
    ];
    const CEILINGS: [u32; 3] = [20, 40, 60];
    trait Held {}
    impl<T> Held for T {}

    for_each_low_thread(|own| {
        let locks = (
            RwLock::<_, 20>::new(()),
            RwLock::<_, 40>::new(()),
            RwLock::<_, 60>::new(()),
        );
        let take = |which: usize| -> Box<dyn Held + '_> {
            match which {
                0 => Box::new(locks.0.write()),
                1 => Box::new((locks.1.read(), locks.1.read())),
                _ => Box::new(locks.2.upgradable_read()),
            }
        };
        for (taking, releasing) in ORDERS.into_iter().flat_map(|a| ORDERS.map(|b| (a, b))) {
            let mut held = [None, None, None];
            for which in taking.into_iter().chain(releasing) {
                held[which] = held[which].is_none().then(|| take(which));
                match (0..3)
                    .filter(|&i| held[i].is_some())
                    .map(|i| CEILINGS[i])
                    .max()
                {
                    Some(highest) if highest > own.priority => assert_raised(own, highest),
                    _ => assert_eq!(Scheduling::current(), own),
                }
            }
        }
    });
}

#[test]
fn a_thread_at_or_above_the_ceiling_or_under_a_deadline_is_left_alone() {
    for own in [
        Scheduling::of(libc::SCHED_RR, 30),
        Scheduling::fifo(31),
        Scheduling::DEADLINE,
    ] {
        let run = move || {
            own.apply();
            seccomp::fail(libc::SYS_sched_setscheduler, libc::EPERM);
            assert_eq!(
                writer!(RwLock::<_, 30>::new(()), { Scheduling::current() }),
                own
            );
        };
        if own.or_skip() {
            thread::spawn(run).join().unwrap();
        }
    }
}

#[test]
fn a_second_hold_under_a_ceiling_leaves_the_policy_alone() {
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        let (lock, lower) = (RwLock::<_, 30>::new(()), RwLock::<_, 20>::new(()));
        mem::forget(lock.read());
        seccomp::fail(libc::SYS_sched_setscheduler, libc::EPERM);
        assert!(lock.read_with(Request::new()).is_ok());
        assert!(lower.write_with(Request::new()).is_ok());
    });
}

/// The one way to combine the two that docs/real-time.md allows. musl has no such mutex.
#[cfg(target_env = "gnu")]
#[test]
fn a_priority_protected_mutex_may_be_held_around_a_guard() {
    unsafe extern "C" {
        fn pthread_mutexattr_setprioceiling(
            attr: *mut libc::pthread_mutexattr_t,
            ceiling: libc::c_int,
        ) -> libc::c_int;
    }
    on_one_cpu(|| {
        let (own, lock) = (Scheduling::fifo(10), RwLock::<_, 30>::new(()));
        own.apply();
        for outer in [20, 40] {
            // SAFETY: each object is initialised before it is used, and does not move.
            unsafe {
                let (mut attr, mut mutex) = mem::zeroed();
                libc::pthread_mutexattr_init(&mut attr);
                libc::pthread_mutexattr_setprotocol(&mut attr, libc::PTHREAD_PRIO_PROTECT);
                pthread_mutexattr_setprioceiling(&mut attr, outer as _);
                assert_eq!(libc::pthread_mutex_init(&mut mutex, &attr), 0);
                assert_eq!(libc::pthread_mutex_lock(&mut mutex), 0);
                writer!(lock, { assert_raised(own, outer.max(30)) });
                assert_raised(own, outer);
                assert_eq!(libc::pthread_mutex_unlock(&mut mutex), 0);
            }
            assert_eq!(Scheduling::current(), own);
        }
    });
}

#[test]
fn a_thread_local_destructor_can_wait_for_the_lock() {
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        takes_a_contended_lock_as_it_exits::<RwLock<u64, 5>>(|lock| drop(lock.read()));
    });
}
