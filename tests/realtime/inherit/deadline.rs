//! A `SCHED_DEADLINE` waiter lends a fixed priority through a relay, or nothing. A lock that lent
//! its deadline could hang the kernel, so only `tools/guest` runs these tests.

use super::bound::line_up;
use super::director::{Cue, Director, LONG, LOW, URGENT};
use super::director::{is_bounded, is_inverted, on_two_cpus, shared};
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Request, RwLockExt};
use std::thread::{self, scope};
use std::time::Duration;
use support::linux::child::passes_in_child;
use support::linux::realtime::{Scheduling, apart, compute_for, compute_until, cpus, pin, pin_to};
use support::linux::realtime::{drop_privileges, in_the_guest_or_skip, read_clock};
use support::linux::{relays, seccomp};
use support::scene::{AnyLock, HOUR, ask};
use support::stage::Stage;
use support::threads::{Task, all_asleep, until};

type Lock = fifo_rwlock::inherit::RwLock<u64>;

/// The kernel's figures for the priority of a thread at nice 0, and at `SCHED_FIFO` 99. That of a
/// thread which has been lent a deadline is -101.
const ORDINARY: i32 = 20;
const HIGHEST_FIXED: i32 = -100;

fn priority(task: &Task) -> i32 {
    let stat = task.read("stat").unwrap();
    let after_name = stat.rsplit(") ").next().unwrap();
    after_name.split(' ').nth(15).unwrap().parse().unwrap()
}

/// The priorities of a holder and of the waiter behind it: while a deadline thread that has run
/// `prepare` waits behind them both, and after it has timed out.
fn lent(prepare: fn()) -> [[i32; 2]; 2] {
    let (lock, stage) = (shared::<Lock>(), Stage::default());
    let held = lock.write();
    let in_the_way = [Task::current(), stage.spawn_asleep(|| drop(lock.write()))];
    until(|| lock.waiting() == 1);
    let deadline_thread = stage.spawn_queued(
        || lock.waiting(),
        move || {
            Scheduling::DEADLINE.apply();
            prepare();
            assert!(lock.try_write_for(Duration::from_secs(2)).is_none());
        },
    );
    let mut sleepers = relays::tasks();
    sleepers.push(deadline_thread);
    // The deadline thread also sleeps while it is throttled, before it has attached its relay.
    thread::sleep(Duration::from_millis(500));
    until(|| all_asleep(&sleepers));
    let during = in_the_way.each_ref().map(priority);
    until(|| lock.waiting() == 1);
    let after = in_the_way.each_ref().map(priority);
    assert!(
        relays::tasks()
            .iter()
            .all(|relay| priority(relay) == ORDINARY)
    );
    drop(held);
    stage.join();
    [during, after]
}

#[test]
#[ignore = "run tools/guest"]
fn those_in_the_way_get_a_fixed_priority_or_none() {
    fn hide_the_policy() {
        seccomp::fail(libc::SYS_sched_getscheduler, libc::EPERM);
    }
    fn hide_it_wholly() {
        hide_the_policy();
        seccomp::fail(libc::SYS_sched_getattr, libc::EPERM);
    }
    let (nothing, raised) = ([[ORDINARY; 2]; 2], [[HIGHEST_FIXED; 2], [ORDINARY; 2]]);
    if in_the_guest_or_skip() {
        passes_in_child(|| {
            assert_eq!(lent(|| ()), nothing, "no relay");
            relays::start(1);
            assert_eq!(lent(|| ()), raised);
            assert_eq!(lent(hide_the_policy), raised);
            assert_eq!(lent(hide_it_wholly), nothing);
            assert_eq!(lent(drop_privileges), nothing, "no privilege");
        });
    }
}

#[test]
#[ignore = "run tools/guest"]
fn after_a_grant_the_holder_and_the_relay_are_time_sharing_again() {
    if in_the_guest_or_skip() {
        passes_in_child(|| {
            let (lock, relay, me) = (Lock::default(), &relays::start(1)[0], Task::current());
            scope(|scope| {
                let held = lock.write();
                scope.spawn(|| {
                    Scheduling::DEADLINE.apply();
                    let _reading = lock.read();
                    assert_eq!(priority(relay), ORDINARY);
                });
                until(|| priority(&me) == HIGHEST_FIXED);
                drop(held);
                assert_eq!(priority(&me), ORDINARY);
            });
        });
    }
}

/// The waiter may use any CPU, as the kernel requires. Those in its way share the medium thread's.
#[test]
#[ignore = "run tools/guest"]
fn with_a_relay_a_medium_thread_does_not_delay_it() {
    fn scenario<L: AnyLock>(director: &mut Director, anywhere: &[usize], form: Request) {
        let lock = line_up::<L>(director, LOW, "R1 R2 W1");
        let (start, served, anywhere) = (director.start, director.served, anywhere.to_vec());
        director.spawn_asleep(URGENT, move || {
            pin_to(&anywhere);
            Scheduling::DEADLINE.apply();
            start.wait();
            let _reading = ask(lock, Read, form).unwrap();
            served.give();
        });
    }
    type Plain = fifo_rwlock::RwLock<u64>;
    if in_the_guest_or_skip() {
        apart(|| {
            let anywhere = &cpus();
            relays::start(1);
            for form in [Request::new(), Request::timeout(HOUR)] {
                assert!(is_bounded(|s| scenario::<Lock>(s, anywhere, form)));
                assert!(is_inverted(|s| scenario::<Plain>(s, anywhere, form)));
            }
        });
    }
}

#[test]
#[ignore = "run tools/guest"]
fn with_no_relay_it_keeps_its_place_and_those_behind_lend_past_it() {
    let anywhere = cpus();
    let scenario = |director: &mut Director, wanted| {
        let (lock, anywhere) = (line_up::<Lock>(director, LOW, "W1"), anywhere.clone());
        director.spawn_queued(URGENT, lock, move || {
            pin_to(&anywhere);
            Scheduling::DEADLINE.apply();
            *lock.write() += 1;
        });
        let (start, served) = (director.start, director.served);
        director.spawn_asleep(URGENT, move || {
            start.wait();
            assert_eq!(*lock.read_with(wanted).unwrap(), 1);
            served.give();
        });
    };
    if in_the_guest_or_skip() {
        apart(|| {
            for wanted in [Request::new(), Request::timeout(HOUR)] {
                assert!(is_bounded(|director| scenario(director, wanted)));
            }
        });
    }
}

/// A thread that spun would use its whole budget, and be granted while it is throttled.
#[test]
#[ignore = "run tools/guest"]
fn a_deadline_waiter_keeps_its_budget_behind_a_running_holder() {
    // Under emulation the waiter's own passes take up to 12 ms.
    const BUDGET: Duration = Duration::from_millis(60);
    let anywhere = cpus();
    let scenario = |director: &mut Director, cpu, (relays, access)| {
        relays::start(relays);
        let (lock, holds, anywhere) = (shared::<Lock>(), shared::<Cue>(), anywhere.clone());
        // The deadline thread pushes this one to the other CPU, whichever it takes itself.
        let holders_cpus = [anywhere[0], cpu];
        director.spawn(LOW, move || {
            pin(cpu);
            pin_to(&holders_cpus);
            let _writing = lock.write();
            holds.give();
            compute_until(5 * LONG, || lock.waiting() > 0);
            compute_for(3 * BUDGET);
        });
        director.spawn_asleep(URGENT, move || {
            holds.wait();
            pin_to(&anywhere);
            (Scheduling::DEADLINE.try_apply_with(BUDGET, 50 * BUDGET)).unwrap();
            let before = read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
            let _hold = ask(lock, access, Request::new()).unwrap();
            let used = read_clock(libc::CLOCK_THREAD_CPUTIME_ID) - before;
            assert!(used < BUDGET / 2, "it used {used:?}");
        });
        director.ask(URGENT, lock, Write, Request::new());
    };
    if in_the_guest_or_skip() {
        on_two_cpus([(0, Write), (0, Read), (1, Write)], scenario);
    }
}
