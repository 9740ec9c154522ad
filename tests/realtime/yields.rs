//! Only a time-sharing waiter yields its CPU.

use fifo_rwlock::{Request, RwLock, inherit};
use std::sync::OnceLock;
use std::thread;
use support::linux::realtime::{Scheduling, cpus, in_the_guest_or_skip, pin, take_turn};
use support::linux::seccomp;
use support::scene::AnyLock;
use support::threads::{Task, until};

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
    for scheduling in [Scheduling::fifo(10), Scheduling::of(libc::SCHED_RR, 10)] {
        if scheduling.or_skip() {
            assert_eq!(
                EACH_LOCK.map(|yields| yields(scheduling)),
                [0, 0],
                "{scheduling:?}"
            );
        }
    }
}

#[test]
#[ignore = "run tools/guest"]
fn a_deadline_waiter_never_yields() {
    if in_the_guest_or_skip() {
        assert_eq!(EACH_LOCK.map(|yields| yields(Scheduling::DEADLINE)), [0, 0]);
    }
}
