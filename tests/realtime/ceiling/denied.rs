//! The kernel does not let the lock change a thread's priority.

use super::panic_message;
use fifo_rwlock::ceiling::{RawRwLock, RwLock};
use fifo_rwlock::{Error, Request, RwLockExt, reader};
use std::sync::mpsc;
use std::time::{Duration, Instant};
use support::linux::child::passes_in_child;
use support::linux::realtime::{Scheduling, drop_privileges, on_one_cpu};
use support::linux::seccomp;
use support::scene::{ACCESSES, HOUR, ask};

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
