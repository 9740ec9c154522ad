//! A cancellable waiter lends its priority, and with a relay is cancelled while the holder runs.

use super::director::{Director, LONG, LOW, URGENT, busy_until, is_bounded, on_two_cpus, shared};
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Cancellation, Error, Request, RwLockExt};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use support::linux::realtime::{Scheduling, apart, compute_for, compute_until, pin};
use support::linux::relays;
use support::scene::{ACCESSES, ask};
use support::threads::until;

type Lock = fifo_rwlock::inherit::RwLock<u64>;

fn with_and_without_relays(test: impl Fn()) {
    apart(|| {
        test();
        relays::start(2);
        test();
    });
}

#[test]
fn a_medium_thread_does_not_delay_a_cancellable_waiter() {
    with_and_without_relays(|| {
        for access in ACCESSES {
            assert!(is_bounded(|director| {
                let (lock, how) = (shared::<Lock>(), Request::new().cancel_on(shared()));
                director.ask(LOW, lock, Write, Request::new());
                director.urgent(lock, access, how);
            }));
        }
    });
}

#[test]
fn a_boost_lasts_until_the_cancellation() {
    let scenario = |director: &mut Director| {
        let (lock, job, over) = (shared::<Lock>(), shared::<Cancellation>(), director.served);
        let holder = director.ask(LOW, lock, Write, Request::new());
        director.spawn_asleep(URGENT, move || {
            let error = lock.read_with(Request::new().cancel_on(job)).err();
            over.give();
            assert_eq!(error, Some(Error::Cancelled));
        });
        // The wait is renewed every millisecond, and lends again each time.
        for _ in 0..5 {
            until(|| holder.real_time_priority() == URGENT.priority);
            std::thread::sleep(Duration::from_millis(2));
        }
        job.cancel();
        over.wait();
        assert_eq!(holder.real_time_priority(), LOW.priority);
    };
    with_and_without_relays(|| Director::run(scenario));
}

/// The holder cancels, because a thread that pre-empted the waiter would end a spin in the kernel.
/// Its section lasts until every request has returned, and it runs only while it is boosted.
#[test]
fn with_a_relay_a_wait_is_cancelled_while_the_holder_runs_at_the_waiters_priority() {
    on_two_cpus([()], |director, cpu, ()| {
        relays::start(1);
        let (lock, done) = (shared::<Lock>(), director.served);
        let (jobs, returned) = (shared::<[Cancellation; 30]>(), shared::<AtomicUsize>());
        let pre_empted = busy_until(director, cpu, done);
        director.spawn_asleep(Scheduling::NORMAL, move || {
            pin(cpu);
            let _writing = lock.write();
            pre_empted.wait();
            for (earlier, job) in jobs.iter().enumerate() {
                assert!(compute_until(LONG, || lock.waiting() == 1));
                compute_for(Duration::from_millis(2));
                job.cancel();
                let has_returned = || returned.load(SeqCst) > earlier;
                assert!(
                    compute_until(LONG, has_returned),
                    "it waited for the section"
                );
            }
        });
        director.spawn_asleep(URGENT, move || {
            pre_empted.wait();
            for job in jobs {
                let error = ask(lock, Read, Request::new().cancel_on(job)).err();
                assert_eq!(error, Some(Error::Cancelled));
                returned.fetch_add(1, SeqCst);
            }
            done.give();
        });
    });
}
