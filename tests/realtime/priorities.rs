//! A waiter's priority changes neither its place nor whether it sleeps.

use fifo_rwlock::{Access, Request};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use support::linux::realtime::{Scheduling, apart, compute_until, direct, on_one_cpu};
use support::scene::{ACCESSES, AnyLock, ask, patient_forms};
use support::threads::until;

support::for_each_family! {
    on { rwlock: [plain, inherit] }
    the_order_is_the_same_whatever_the_priorities_and_policies,
    a_high_priority_waiter_sleeps_so_that_a_low_holder_can_finish,
}

fn the_order_is_the_same_whatever_the_priorities_and_policies<L: AnyLock>() {
    let rising = [
        Scheduling::of(libc::SCHED_IDLE, 0),
        Scheduling {
            nice: 10,
            ..Scheduling::of(libc::SCHED_BATCH, 0)
        },
        Scheduling::NORMAL,
        Scheduling::fifo(10),
        Scheduling::of(libc::SCHED_RR, 20),
        Scheduling::fifo(80),
    ];
    on_one_cpu(|| {
        for order in [[0, 1, 2, 3, 4, 5], [5, 4, 3, 2, 1, 0], [3, 5, 0, 4, 2, 1]] {
            let lock = &L::default();
            thread::scope(|scope| {
                let _gate = lock.read_with(Request::new()).unwrap();
                for (place, who) in order.into_iter().enumerate() {
                    scope.spawn(move || {
                        rising[who].apply();
                        let mut turn = lock.write_with(Request::new()).unwrap();
                        assert_eq!(*turn, place as u64);
                        *turn += 1;
                    });
                    until(|| lock.waiting() == place + 1);
                }
            });
        }
    });
}

/// The low thread can see the request in the queue only if the high one has given up the CPU.
fn a_high_priority_waiter_sleeps_so_that_a_low_holder_can_finish<L: AnyLock>() {
    let round = |access: Access, form: Request| {
        let (lock, held) = (L::default(), AtomicBool::new(false));
        thread::scope(|scope| {
            let low = scope.spawn(|| {
                Scheduling::fifo(10).apply();
                let _writing = lock.write_with(Request::new()).unwrap();
                held.store(true, SeqCst);
                compute_until(Duration::from_secs(5), || lock.waiting() == 1)
            });
            until(|| held.load(SeqCst));
            let high = scope.spawn(|| {
                Scheduling::fifo(30).apply();
                ask(&lock, access, form).is_ok()
            });
            assert!(low.join().unwrap() && high.join().unwrap());
        });
    };
    apart(|| {
        for form in patient_forms() {
            for access in ACCESSES {
                direct(|| round(access, form));
            }
        }
    });
}
