//! What the plain lock and `inherit` promise real-time threads.

use fifo_rwlock::{Access, Request};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use support::linux::child::in_child;
use support::linux::realtime::{Scheduling, apart, compute_until, direct, on_one_cpu};
use support::linux::seccomp;
use support::scene::{ACCESSES, AnyLock, HOUR, Upgrade, ask, patient_forms};
use support::threads::until;

support::for_each_family! {
    on { rwlock: [plain, inherit] }
    an_uncontended_lock_makes_no_system_call,
    the_order_is_the_same_whatever_the_priorities_and_policies,
    a_high_priority_waiter_sleeps_so_that_a_low_holder_can_finish,
}

fn an_uncontended_lock_makes_no_system_call<L: AnyLock>() {
    const DONE: i32 = 42;
    let output = in_child(|| {
        let (lock, mut forms) = (L::default(), patient_forms());
        forms.push(Request::poll());
        seccomp::filter(
            libc::SYS_exit_group,
            libc::SECCOMP_RET_ALLOW,
            libc::SECCOMP_RET_KILL_PROCESS,
        );
        for &form in &forms {
            ACCESSES
                .into_iter()
                .for_each(|access| drop(ask(&lock, access, form).unwrap()));
            drop((
                lock.read_with(Request::new()),
                lock.read_with(form),
                lock.upgradable_read_with(form),
            ));
            for how in [Upgrade::Blocking, Upgrade::Poll, Upgrade::For(HOUR)] {
                let writing = ask(&lock, Access::Upgradable, form).unwrap().upgrade(how);
                drop(
                    writing
                        .downgrade(Access::Upgradable)
                        .downgrade(Access::Read),
                );
            }
        }
        // SAFETY: this only ends the process.
        unsafe { libc::_exit(DONE + (lock.waiting() + lock.take_peak_waiting()) as i32) }
    });
    assert_eq!(output.status.code(), Some(DONE), "{}", output.status);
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

#[cfg(not(fifo_rwlock_portable))]
mod yields {
    use super::*;
    use fifo_rwlock::{RwLock, inherit};
    use std::sync::OnceLock;
    use support::linux::realtime::{cpus, pin, take_turn};
    use support::threads::Task;

    /// How often a thread yields when an earlier waiter shares its CPU. There is one on each of
    /// the first CPUs, since a `SCHED_DEADLINE` thread cannot be pinned.
    fn yields_under<L: AnyLock>(scheduling: Scheduling) -> usize {
        let _turn = take_turn();
        let lock = &*support::watchdog::Watched::of(L::default());
        let write = || lock.write_with(Request::new()).unwrap();
        let cpus: Vec<usize> = cpus().into_iter().take(12).collect();
        let tasks = vec![OnceLock::new(); cpus.len() + 1];
        let asleep = |place: usize| {
            until(|| {
                lock.waiting() == place + 1 && tasks[place].get().and_then(Task::sleeps).is_some()
            });
        };
        thread::scope(|scope| {
            let gate = write();
            for (place, (&cpu, task)) in cpus.iter().zip(&tasks).enumerate() {
                scope.spawn(move || {
                    pin(cpu);
                    task.get_or_init(Task::current);
                    // A real yield here might be slow, which would turn yielding off.
                    seccomp::count_yields(|| drop(write()));
                });
                asleep(place);
            }
            let subject = scope.spawn(|| {
                if scheduling != Scheduling::DEADLINE {
                    pin(cpus[0]);
                }
                scheduling.apply();
                tasks[cpus.len()].get_or_init(Task::current);
                seccomp::count_yields(|| drop(write()))
            });
            asleep(cpus.len());
            drop(gate);
            subject.join().unwrap()
        })
    }

    const EACH_LOCK: [fn(Scheduling) -> usize; 2] = [
        yields_under::<RwLock<u64>>,
        yields_under::<inherit::RwLock<u64>>,
    ];

    #[test]
    fn a_time_sharing_waiter_yields() {
        // A trapped yield can be pre-empted, and count as slow, so not every lock allows one.
        let flagged = Scheduling {
            reset_on_fork: true,
            ..Scheduling::NORMAL
        };
        for yields in EACH_LOCK {
            assert!((0..20).map(|_| yields(flagged)).sum::<usize>() > 0);
        }
    }

    #[test]
    fn a_real_time_waiter_never_yields() {
        for scheduling in [
            Scheduling::fifo(10),
            Scheduling::of(libc::SCHED_RR, 10),
            Scheduling::DEADLINE,
        ] {
            if scheduling.or_skip() {
                assert_eq!(
                    EACH_LOCK.map(|yields| yields(scheduling)),
                    [0, 0],
                    "{scheduling:?}"
                );
            }
        }
    }
}
