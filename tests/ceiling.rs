//! The priority ceiling lock.

#![cfg(target_os = "linux")]

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::ceiling::{RawRwLock, RwLock};
use fifo_rwlock::{Error, Request, RwLockExt, reader, writer};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{mem, thread};
use support::contender::{Ours, OursWithCeiling};
use support::exit::takes_a_contended_lock_as_it_exits;
use support::inversion::stage;
use support::linux::child::passes_in_child;
use support::linux::realtime::{Scheduling, apart, on_one_cpu};
use support::linux::seccomp;
use support::scene::{ACCESSES, HOUR, Upgrade, ask};
use support::threads::{Task, until};

const MS: Duration = Duration::from_millis(1);

fn panic_message(work: impl FnOnce()) -> String {
    *catch_unwind(AssertUnwindSafe(work))
        .unwrap_err()
        .downcast()
        .unwrap()
}

/// Runs `test` on a thread of each kind that is below a ceiling of 30.
fn for_each_low_thread(test: fn(Scheduling)) {
    on_one_cpu(|| {
        for own in [
            Scheduling::NORMAL,
            Scheduling {
                nice: 7,
                ..Scheduling::NORMAL
            },
            Scheduling {
                nice: -5,
                reset_on_fork: true,
                ..Scheduling::of(libc::SCHED_BATCH, 0)
            },
            Scheduling::of(libc::SCHED_IDLE, 0),
            Scheduling {
                nice: 3,
                ..Scheduling::fifo(29)
            },
            Scheduling::of(libc::SCHED_RR, 5),
        ] {
            let run = move || {
                own.apply();
                test(own);
                assert_eq!(Scheduling::current(), own);
            };
            thread::spawn(run).join().unwrap();
        }
    });
}

#[track_caller]
fn assert_raised(own: Scheduling, priority: u32) {
    assert_eq!(
        Scheduling::current(),
        Scheduling {
            policy: libc::SCHED_FIFO,
            priority,
            ..own
        }
    );
}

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

#[test]
fn a_thread_that_cannot_be_restored_panics_once_it_has_released() {
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        let lock = RwLock::<_, 30>::new(());
        let held = lock.write();
        seccomp::fail(libc::SYS_sched_setscheduler, libc::EPERM);
        assert!(panic_message(|| drop(held)).contains("cannot restore"));
        assert!(!lock.is_locked());
    });
}

#[test]
fn a_thread_local_destructor_can_wait_for_the_lock() {
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        takes_a_contended_lock_as_it_exits::<RwLock<u64, 5>>(|lock| drop(lock.read()));
    });
}

#[test]
fn without_the_privilege_requests_are_refused_and_the_lock_is_untouched() {
    passes_in_child(|| {
        let (tell, warnings) = mpsc::channel();
        support::events::listen(move |event| tell.send(event).unwrap());
        let none = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: both calls only take privileges away from this process.
        unsafe {
            assert_eq!(libc::setrlimit(libc::RLIMIT_RTPRIO, &none), 0);
            assert!(libc::geteuid() != 0 || libc::setuid(65534) == 0);
        }
        let lock = RwLock::<u64, 30>::from_raw(RawRwLock::named("motor"), 0);
        for form in [
            Request::new(),
            Request::poll(),
            Request::timeout(HOUR).expedited(),
        ] {
            for access in ACCESSES {
                assert_eq!(ask(&lock, access, form).err(), Some(Error::PriorityDenied));
            }
        }
        let calls: [&dyn Fn(); 11] = [
            &|| drop(lock.read()),
            &|| drop(lock.write()),
            &|| drop(lock.upgradable_read()),
            &|| drop(lock.read_expedited()),
            &|| drop(lock.write_expedited()),
            &|| drop(lock.try_write()),
            &|| drop(lock.try_upgradable_read()),
            &|| drop(lock.try_read_for(Duration::ZERO)),
            &|| drop(lock.try_read_until(Instant::now() + HOUR)),
            &|| drop(lock.try_write_for(HOUR)),
            &|| reader!(lock, {}),
        ];
        for message in calls.map(panic_message) {
            let named = ["CAP_SYS_NICE", "RLIMIT_RTPRIO", "motor", "30"];
            assert!(named.iter().all(|word| message.contains(word)), "{message}");
        }
        assert!(lock.try_read().is_none());
        assert_eq!(format!("{lock:?}"), "RwLock { data: <locked> }");
        let levels: Vec<_> = warnings.try_iter().map(|event| event.level).collect();
        assert_eq!(
            levels,
            vec![tracing::Level::WARN; if cfg!(feature = "tracing") { 2 } else { 0 }]
        );
        assert_eq!(
            (
                lock.snapshot().to_string().as_str(),
                lock.take_peak_waiting()
            ),
            ("motor: free", 0)
        );
    });
}
