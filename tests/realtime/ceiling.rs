//! The priority ceiling lock.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::ceiling::{RawRwLock, RwLock};
use fifo_rwlock::{Error, Request, RwLockExt, reader, writer};
use std::ffi::{c_long, c_ulong};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{OnceLock, mpsc};
use std::time::{Duration, Instant};
use std::{mem, thread};
use support::contender::{Ours, OursWithCeiling};
use support::exit::takes_a_contended_lock_as_it_exits;
use support::inversion::stage;
use support::linux::child::passes_in_child;
use support::linux::realtime::{
    Scheduling, apart, compute_until, drop_privileges, on_one_cpu, read_clock,
};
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

fn timer_slack() -> c_long {
    // SAFETY: the call takes only integers.
    unsafe { libc::syscall(libc::SYS_prctl, libc::PR_GET_TIMERSLACK, 0, 0, 0, 0) }
}

#[test]
fn the_timer_slack_is_restored() {
    for_each_low_thread(|_| {
        let (lock, higher) = (RwLock::<u64, 30>::new(0), RwLock::<u64, 40>::new(0));
        // The last is too much for the `int` that the C library's `prctl` returns.
        for slack in [1, 7_000_000, c_ulong::MAX / 2] {
            // SAFETY: the call takes only integers.
            assert_eq!(unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, slack) }, 0);
            let before = timer_slack();
            for access in ACCESSES {
                drop(ask(&lock, access, Request::new()));
                assert_eq!(timer_slack(), before);
            }
            drop((lock.write(), higher.write()));
            drop((higher.write(), lock.write()));
            assert_eq!(timer_slack(), before);
        }
    });
}

#[test]
fn a_time_slice_of_the_threads_own_is_restored() {
    fn attributes() -> libc::sched_attr {
        // SAFETY: a `sched_attr` is plain integers, and its size is passed with it.
        unsafe {
            let mut attr = mem::zeroed();
            let size = size_of::<libc::sched_attr>();
            assert_eq!(
                libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attr, size, 0),
                0
            );
            attr
        }
    }
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        let own = libc::sched_attr {
            sched_runtime: 12_345_678,
            ..attributes()
        };
        // SAFETY: the pointer is to a whole `sched_attr`.
        let result = unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const own, 0) };
        assert_eq!(result, 0);
        let before = attributes().sched_runtime;
        drop(RwLock::<_, 30>::new(()).write());
        assert_eq!(attributes().sched_runtime, before);
    });
}

#[test]
fn the_lock_works_where_the_slack_and_the_limits_cannot_be_read() {
    for_each_low_thread(|own| {
        seccomp::fail(libc::SYS_prlimit64, libc::EPERM);
        seccomp::fail(libc::SYS_prctl, libc::EPERM);
        writer!(RwLock::<_, 30>::new(()), { assert_raised(own, 30) });
    });
}

/// From now on, the kernel kills the process if a real-time thread runs so long without sleeping.
fn limit_run_time(limit: Duration) {
    let limit = libc::rlimit {
        rlim_cur: limit.as_micros() as _,
        rlim_max: limit.as_micros() as _,
    };
    // SAFETY: the pointer is valid for a read.
    assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_RTTIME, &limit) }, 0);
}

/// Runs `round` on a time-sharing thread, for three times an `RLIMIT_RTTIME` of CPU time. The limit
/// is set after the first round, as by an audio library that starts later.
fn outlasts_the_run_time_limit(round: impl Fn(&RwLock<u64, 30>) + Sync) {
    let limit = 200 * MS;
    apart(|| {
        on_one_cpu(|| {
            Scheduling::NORMAL.apply();
            let lock = RwLock::new(0);
            round(&lock);
            limit_run_time(limit);
            while read_clock(libc::CLOCK_THREAD_CPUTIME_ID) < 3 * limit {
                round(&lock);
            }
        });
    });
}

#[test]
fn short_holds_do_not_add_up_to_the_run_time_limit() {
    outlasts_the_run_time_limit(|lock| {
        writer!(lock, { compute_until(MS / 5, || false) });
    });
}

#[test]
fn holds_with_sleeps_between_them_do_not_add_up_to_the_run_time_limit() {
    outlasts_the_run_time_limit(|lock| {
        reader!(lock, { compute_until(2 * MS, || false) });
        thread::sleep(MS / 10);
    });
}

#[test]
fn failed_requests_do_not_add_up_to_the_run_time_limit() {
    outlasts_the_run_time_limit(|lock| {
        if !lock.is_locked() {
            thread::scope(|scope| drop(scope.spawn(|| mem::forget(lock.write()))));
        }
        assert!(lock.try_write().is_none());
    });
}

fn sleeps_so_far() -> c_long {
    // SAFETY: an `rusage` is plain integers, and the pointer is valid for a write.
    unsafe {
        let mut usage = mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_THREAD, &mut usage), 0);
        usage.ru_nvcsw
    }
}

#[test]
fn releases_in_quick_succession_seldom_sleep() {
    apart(|| {
        Scheduling::NORMAL.apply();
        limit_run_time(200 * MS);
        let lock = RwLock::<_, 30>::new(());
        let (start, before) = (Instant::now(), sleeps_so_far());
        (0..1000).for_each(|_| drop(lock.write()));
        let (sleeps, periods) = (sleeps_so_far() - before, start.elapsed().as_millis() / 10);
        // The margin is for page faults.
        assert!(sleeps as u128 <= periods + 20, "{sleeps} in {periods}");
    });
}

#[test]
fn a_release_sleeps_only_for_a_time_sharing_thread_under_a_run_time_limit() {
    /// How many of ten releases sleep, each long after the last. A page fault may sleep too.
    fn sleeping_releases(own: Scheduling) -> usize {
        let run = move || {
            own.apply();
            let lock = RwLock::<_, 30>::new(());
            let sleeps = |_: &usize| {
                thread::sleep(11 * MS);
                let before = sleeps_so_far();
                drop(lock.write());
                sleeps_so_far() > before
            };
            (0..10).filter(sleeps).count()
        };
        thread::spawn(run).join().unwrap()
    }
    apart(|| {
        assert!(sleeping_releases(Scheduling::NORMAL) < 5);
        limit_run_time(200 * MS);
        assert!(sleeping_releases(Scheduling::fifo(5)) < 5);
        assert_eq!(sleeping_releases(Scheduling::NORMAL), 10);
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
fn a_refusal_of_a_privileged_thread_names_the_other_causes() {
    on_one_cpu(|| {
        Scheduling::NORMAL.apply();
        // What a cgroup without real-time runtime answers, even to root.
        seccomp::fail(libc::SYS_sched_setscheduler, libc::EPERM);
        let lock = RwLock::<_, 30>::new(());
        let error = lock.write_with(Request::new()).unwrap_err();
        assert_eq!(error, Error::PriorityDenied);
        for message in [error.to_string(), panic_message(|| drop(lock.write()))] {
            let named = ["cgroup", "cpu.rt_runtime_us", "sandbox"];
            assert!(named.iter().all(|word| message.contains(word)), "{message}");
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

#[test]
fn without_the_privilege_requests_are_refused_and_the_lock_is_untouched() {
    passes_in_child(|| {
        let (tell, warnings) = mpsc::channel();
        support::events::listen(move |event| tell.send(event).unwrap());
        drop_privileges();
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
