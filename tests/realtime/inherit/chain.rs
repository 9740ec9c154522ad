//! A waiter that is not lending its priority does not keep an urgent thread's from the holder, and
//! neither does a long queue. None of this needs a relay.

use super::director::{Cue, busy_until};
use super::director::{Director, LONG, LOW, SECTION, URGENT, is_bounded, on_two_cpus, shared};
use fifo_rwlock::Access::{self, Read, Upgradable, Write};
use fifo_rwlock::{Request, RwLockExt};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use support::linux::realtime::{Scheduling, apart, compute_for, compute_until, pin};
use support::linux::seccomp;
use support::scene::{HOUR, Upgrade, WithSlots, ask};
use support::threads::{Task, until};

type Lock = fifo_rwlock::inherit::RwLock<u64>;

const PATIENT: Request = Request::timeout(HOUR);

/// Gives the calling thread timers that may be a minute late.
fn slacken_timers() {
    // SAFETY: the call takes only integers.
    let result = unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 60_000_000_000u64) };
    assert_eq!(result, 0);
}

/// The same, and the lock cannot undo it. That stands for a timer that PREEMPT_RT holds back.
fn hold_back_timers() {
    slacken_timers();
    seccomp::fail(libc::SYS_prctl, libc::EPERM);
}

/// Starts a holder that runs on `cpu` until a medium thread pre-empts it at the `start`, and
/// returns that thread's cue that it has. The medium thread fails unless the urgent one is served.
fn running_holder(
    director: &mut Director,
    cpu: usize,
    lock: &'static Lock,
    held: Access,
) -> &'static Cue {
    let (pre_empted, holds) = (busy_until(director, cpu, director.served), shared::<Cue>());
    director.spawn(LOW, move || {
        pin(cpu);
        let _hold = ask(lock, held, Request::new()).unwrap();
        holds.give();
        compute_until(5 * LONG, || pre_empted.is_given());
        compute_for(SECTION);
    });
    holds.wait();
    pre_empted
}

/// Starts the urgent thread, which asks once the holder is pre-empted.
fn urgent(director: &mut Director, after: &'static Cue, lock: &'static Lock, access: Access) {
    let served = director.served;
    director.spawn_asleep(URGENT, move || {
        after.wait();
        let _hold = ask(lock, access, Request::new()).unwrap();
        served.give();
    });
}

#[test]
fn past_a_timed_waiter_whose_timer_is_held_back() {
    let cases = [
        (Write, Write),
        (Write, Read),
        (Read, Read),
        (Upgradable, Read),
    ];
    let with_others = cases.into_iter().flat_map(|case| [(case, 0), (case, 2)]);
    on_two_cpus(with_others, |director, cpu, ((held, wanted), between)| {
        let lock = shared::<Lock>();
        let pre_empted = running_holder(director, cpu, lock, held);
        director.spawn_queued(Scheduling::NORMAL, lock, move || {
            hold_back_timers();
            drop(lock.write_with(PATIENT).unwrap());
        });
        for how in [Request::new(), PATIENT].into_iter().take(between) {
            director.spawn_queued(Scheduling::NORMAL, lock, move || {
                hold_back_timers();
                drop(lock.read_with(how).unwrap());
            });
        }
        urgent(director, pre_empted, lock, wanted);
    });
}

/// Starts a time-sharing thread that holds an upgradable read. The closure has it ask for a timed
/// upgrade with its timers held back, and returns once it sleeps in the queue.
fn timed_upgrader(director: &mut Director, lock: &'static Lock) -> impl FnOnce() + use<> {
    let upgrade = shared::<Cue>();
    let upgrader = director.spawn_asleep(Scheduling::NORMAL, move || {
        let hold = ask(lock, Upgradable, Request::new()).unwrap();
        upgrade.wait();
        hold_back_timers();
        assert_eq!(hold.upgrade(Upgrade::For(HOUR)).access(), Write);
    });
    move || {
        upgrade.give();
        until(|| lock.waiting() == 1 && upgrader.sleeps().is_some());
    }
}

/// The upgrader is a holder too, and a priority that was lent to it as one would stop there.
#[test]
fn past_a_timed_upgrade_whose_timer_is_held_back() {
    on_two_cpus([Read, Upgradable, Write], |director, cpu, wanted| {
        let lock = shared::<Lock>();
        let queue_the_upgrade = timed_upgrader(director, lock);
        let pre_empted = running_holder(director, cpu, lock, Read);
        queue_the_upgrade();
        urgent(director, pre_empted, lock, wanted);
    });
}

/// Starts a reader that computes on `cpu`, and fails unless it is lent the urgent priority meanwhile.
fn reader_that_must_be_raised(director: &mut Director, cpu: usize, lock: &'static Lock) {
    let (holds, start) = (shared::<Cue>(), director.start);
    director.spawn(LOW, move || {
        pin(cpu);
        let (_reading, me) = (lock.read(), Task::current());
        holds.give();
        compute_until(5 * LONG, || start.is_given());
        let is_raised = || me.real_time_priority() == URGENT.priority;
        assert!(compute_until(LONG, is_raised));
    });
    holds.wait();
}

/// The timed waiter lends to a sleeping reader at first, and naps once only a running one is left.
#[test]
fn past_a_timed_waiter_that_naps_after_the_urgent_thread_has_queued() {
    on_two_cpus([()], |director, cpu, ()| {
        let lock = shared::<Lock>();
        director.ask(LOW, lock, Read, Request::new());
        reader_that_must_be_raised(director, cpu, lock);
        director.spawn_asleep(Scheduling::NORMAL, move || {
            hold_back_timers();
            drop(lock.write_with(PATIENT).unwrap());
        });
        director.ask(URGENT, lock, Write, Request::new());
    });
}

/// The holder never stops running, so the upgrader naps again whenever it is woken.
#[test]
fn past_a_timed_upgrade_that_keeps_napping() {
    on_two_cpus([()], |director, cpu, ()| {
        let lock = shared::<Lock>();
        let queue_the_upgrade = timed_upgrader(director, lock);
        reader_that_must_be_raised(director, cpu, lock);
        queue_the_upgrade();
        director.urgent(lock, Write, Request::new());
    });
}

/// The kernel refuses a chain of more than `max_lock_depth` PI futexes, which is 1,024 by default.
#[test]
fn through_a_queue_longer_than_the_kernel_follows() {
    const WAITERS: usize = 1030;
    let scenario = |director: &mut Director| {
        let lock = shared::<Lock>();
        let holder = director.ask(LOW, lock, Write, Request::new());
        for _ in 0..WAITERS {
            director.spawn(LOW, move || drop(lock.write()));
        }
        // Under emulation a director that polled would leave the waiters little of their CPU.
        let queued = shared::<Cue>();
        director.spawn(Scheduling::fifo(1), move || {
            until(|| lock.waiting() == WAITERS);
            queued.give();
        });
        queued.wait();
        director.ask(URGENT, lock, Write, Request::new());
        until(|| holder.real_time_priority() == URGENT.priority);
    };
    apart(|| Director::run(scenario));
}

/// The chain skips most of these waiters at first, and has to reach each of them in its turn.
#[test]
fn to_each_waiter_of_a_long_queue_in_its_turn() {
    const WAITERS: usize = 300;
    let scenario = |director: &mut Director| {
        let (lock, raised) = (shared::<Lock>(), shared::<AtomicUsize>());
        director.ask(LOW, lock, Write, Request::new());
        for place in 0..WAITERS {
            director.spawn_queued(LOW, lock, move || {
                let access = [Write, Write, Read][place % 3];
                let _hold = ask(lock, access, Request::new()).unwrap();
                let is_raised = Task::current().real_time_priority() == URGENT.priority;
                raised.fetch_add(is_raised.into(), SeqCst);
            });
        }
        director.ask(URGENT, lock, Write, Request::new());
        raised
    };
    apart(|| assert_eq!(Director::run(scenario).load(SeqCst), WAITERS));
}

/// The waiter cannot learn its policy, so the lock cannot know that its naps would end soon.
#[test]
fn past_a_waiter_whose_policy_is_hidden() {
    let calls = [libc::SYS_sched_getscheduler, libc::SYS_sched_getattr];
    on_two_cpus([1, 2], |director, cpu, hidden| {
        let lock = shared::<Lock>();
        let pre_empted = running_holder(director, cpu, lock, Write);
        director.spawn_queued(Scheduling::NORMAL, lock, move || {
            (calls[..hidden].iter()).for_each(|&call| seccomp::fail(call, libc::EPERM));
            hold_back_timers();
            drop(lock.write_with(PATIENT).unwrap());
        });
        urgent(director, pre_empted, lock, Write);
    });
}

/// The urgent thread waits for another lock, which the timed waiter holds.
#[test]
fn through_a_timed_waiter_with_timer_slack() {
    on_two_cpus([()], |director, cpu, ()| {
        let (outer, inner) = (shared::<Lock>(), shared::<Lock>());
        let pre_empted = running_holder(director, cpu, inner, Write);
        director.spawn_queued(Scheduling::NORMAL, inner, move || {
            slacken_timers();
            drop((outer.write(), inner.write_with(PATIENT).unwrap()));
            // SAFETY: the call takes only integers.
            let slack = unsafe { libc::syscall(libc::SYS_prctl, libc::PR_GET_TIMERSLACK) };
            assert_eq!(slack as u32, 60_000_000_000u64 as u32, "its own is back");
        });
        urgent(director, pre_empted, outer, Read);
    });
}

#[test]
fn past_a_waiter_that_the_kernel_does_not_let_lend() {
    let scenario = |director: &mut Director, errno, held, wanted| {
        let lock = shared::<Lock>();
        director.ask(LOW, lock, held, Request::new());
        director.spawn_asleep(LOW, move || {
            seccomp::fail_futex(&[libc::FUTEX_LOCK_PI, libc::FUTEX_LOCK_PI2], errno);
            drop(lock.write());
        });
        director.ask(LOW, lock, Read, Request::new());
        director.urgent(lock, wanted, Request::new());
    };
    apart(|| {
        for errno in [libc::ENOMEM, libc::EPERM] {
            for (held, wanted) in [(Write, Read), (Read, Read), (Read, Write)] {
                let case = (errno, held, wanted);
                assert!(is_bounded(|s| scenario(s, errno, held, wanted)), "{case:?}");
            }
        }
    });
}

/// The reader lends to a holder that it does not conflict with, and must not wait for that holder.
#[test]
fn a_reader_that_lends_past_a_writer_is_granted_when_the_writer_times_out() {
    let scenario = |director: &mut Director| {
        let (lock, served) = (shared::<Lock>(), director.served);
        director.spawn_asleep(LOW, move || drop((lock.read(), served.wait())));
        director.spawn_asleep(LOW, move || {
            seccomp::fail_futex(&[libc::FUTEX_LOCK_PI2], libc::ENOMEM);
            assert!(lock.try_write_for(Duration::from_millis(50)).is_none());
        });
        director.spawn_asleep(URGENT, move || drop((lock.read(), served.give())));
    };
    apart(|| Director::run(scenario));
}

/// The kernel's spin can outlast the slice that is lent to one reader, but only while that reader
/// works through its own section.
#[test]
fn a_wait_for_a_slot_reaches_each_reader_on_another_cpu() {
    on_two_cpus([0, 1], |director, cpu, stays| {
        let (lock, served) = (shared::<WithSlots<2>>(), director.served);
        let pre_empted = busy_until(director, cpu, served);
        for reader in 0..2 {
            director.spawn_asleep(LOW, move || {
                pin(cpu);
                let _reading = lock.read();
                pre_empted.wait();
                compute_for(25 * SECTION);
                if reader == stays {
                    served.wait();
                }
            });
        }
        director.spawn_asleep(URGENT, move || {
            pre_empted.wait();
            drop((lock.read(), served.give()));
        });
    });
}
