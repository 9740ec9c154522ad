//! Holds of a ceiling lock do not add up to `RLIMIT_RTTIME`.

use super::MS;
use fifo_rwlock::ceiling::RwLock;
use fifo_rwlock::{reader, writer};
use std::ffi::c_long;
use std::time::{Duration, Instant};
use std::{mem, thread};
use support::linux::realtime::{Scheduling, apart, compute_until, on_one_cpu, read_clock};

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
