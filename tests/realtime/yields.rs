//! Only a time-sharing waiter yields its CPU.

use fifo_rwlock::{Request, RwLock, inherit};
use std::sync::OnceLock;
use std::thread;
use support::linux::realtime::{Scheduling, cpus, in_the_guest_or_skip, pin, take_turn};
use support::linux::seccomp;
use support::scene::AnyLock;
use support::threads::{Task, until};

/// How often a thread yields behind a holder, and behind one earlier waiter on each of `cpus`.
fn yields_under<L: AnyLock>(scheduling: Scheduling, cpus: &[usize]) -> usize {
    let _turn = take_turn();
    let lock = &*support::watchdog::Watched::of(L::default());
    let write = || lock.write_with(Request::new()).unwrap();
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
                drop(write());
            });
            asleep(place);
        }
        let subject = scope.spawn(|| {
            if scheduling != Scheduling::DEADLINE {
                cpus.first().inspect(|&&cpu| pin(cpu));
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

/// A waiter of the plain lock yields only if an earlier one shares its CPU. There is one on each of the
/// first CPUs, since a `SCHED_DEADLINE` thread cannot be pinned. On `inherit` the first waiter yields
/// too, so it has to be the subject: an earlier one's slow yield would turn yielding off.
fn yields_on_each_lock(scheduling: Scheduling) -> [usize; 2] {
    let first_cpus = Vec::from_iter(cpus().into_iter().take(12));
    [
        yields_under::<RwLock<u64>>(scheduling, &first_cpus),
        yields_under::<inherit::RwLock<u64>>(scheduling, &[]),
    ]
}

#[test]
fn a_time_sharing_waiter_yields() {
    let flagged = Scheduling {
        reset_on_fork: true,
        ..Scheduling::NORMAL
    };
    let yields = yields_on_each_lock(flagged);
    assert!(!yields.contains(&0), "{yields:?}");
}

#[test]
fn a_real_time_waiter_never_yields() {
    for scheduling in [Scheduling::fifo(10), Scheduling::of(libc::SCHED_RR, 10)] {
        if scheduling.or_skip() {
            assert_eq!(yields_on_each_lock(scheduling), [0, 0], "{scheduling:?}");
        }
    }
}

#[test]
#[ignore = "run tools/guest"]
fn a_deadline_waiter_never_yields() {
    if in_the_guest_or_skip() {
        assert_eq!(yields_on_each_lock(Scheduling::DEADLINE), [0, 0]);
    }
}
