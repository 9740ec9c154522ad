//! How a waiter chooses between spinning, yielding and sleeping.

use crate::engine::admission::{Claim, Rank};
use crate::engine::queue::{self, Entry, Terms};
use crate::engine::strategy::adaptive::policy::SpinOrYield::{self, Linger, Spin, Yield};
use crate::engine::strategy::adaptive::policy::*;
use crate::engine::strategy::adaptive::token_data::{AdaptiveData, Token};
use crate::engine::strategy::backoff::{FUTILE_YIELDS, SPIN, spin};
use crate::values::Access;
use std::cell::Cell;
use std::thread;
use std::time::{Duration, Instant};

type WaitList = queue::WaitList<AdaptiveData>;

/// Looks at a list of `len` waiting writers, which last ran on `cpu`.
fn with_list<R>(len: usize, cpu: u32, look: impl FnOnce(&mut WaitList) -> R) -> R {
    fn grow<R>(
        mut list: WaitList,
        len: usize,
        cpu: u32,
        look: impl FnOnce(&mut WaitList) -> R,
    ) -> R {
        if list.len() == len {
            let seen = look(&mut list);
            std::iter::from_fn(|| list.pop()).for_each(Entry::grant);
            return seen;
        }
        let terms = Terms {
            claim: Claim::New(Access::Write),
            rank: Rank::Ordinary,
            found_conflict: true,
            can_fail: false,
            thread: 0,
        };
        Token::new().enqueue_with(terms, |entry| {
            entry.cpu.set(Some(cpu));
            list.push(entry);
            grow(list, len, cpu, look)
        })
    }
    grow(WaitList::new(), len, cpu, look)
}

/// The steps, before it sleeps, of a waiter behind `ahead` others, which last ran on `their_cpu`.
fn steps(policy: &SpinPolicy, ahead: usize, their_cpu: u32, behind: usize) -> Vec<SpinOrYield> {
    with_list(ahead + 1 + behind, their_cpu, |list| {
        let (me, mut done) = (list.iter().nth(ahead).unwrap(), Backoff::default());
        (0..20)
            .filter_map(|_| policy.plan(list, me, HERE, &mut done).step)
            .collect()
    })
}

const HERE: u32 = 5;
const ELSEWHERE: u32 = 6;

#[test]
fn the_earliest_waiter_on_a_cpu_spins_once_and_the_others_yield_once() {
    let policy = SpinPolicy::new();
    assert_eq!(steps(&policy, 0, HERE, 1), [Spin]);
    assert_eq!(steps(&policy, 2, ELSEWHERE, 0), [Spin]);
    assert_eq!(steps(&policy, 2, HERE, 0), [Yield(3 * SLOW_TURN)]);
}

#[test]
fn only_the_front_spins_and_nobody_yields_in_a_crowd() {
    let policy = SpinPolicy::new();
    assert_eq!(steps(&policy, FRONT - 1, ELSEWHERE, CROWD), [Spin]);
    assert!(matches!(
        steps(&policy, FRONT, ELSEWHERE, 0)[..],
        [Yield(_)]
    ));
    assert!(matches!(steps(&policy, 1, HERE, CROWD - 2)[..], [Yield(_)]));
    assert_eq!(steps(&policy, 1, HERE, CROWD - 1), []);
}

#[test]
fn a_waiter_spins_again_while_the_queue_moves_but_only_so_often() {
    let spins = with_list(FEW, ELSEWHERE, |list| {
        let (policy, mut done) = (SpinPolicy::new(), Backoff::default());
        let spins = (1..FEW).filter(|_| {
            list.pop().unwrap().grant();
            let me = list.iter().last().unwrap();
            policy.plan(list, me, HERE, &mut done).step == Some(Spin)
        });
        spins.count()
    });
    assert_eq!(spins, usize::from(SPINS));
}

#[test]
fn the_earliest_lingers_only_among_many_that_yield() {
    let lingers = |waiters: usize| {
        let steps = steps(&SpinPolicy::new(), 0, HERE, waiters - 1);
        steps.iter().filter(|&&step| step == Linger).count()
    };
    let most = usize::from(LINGERING_SPINS) - 1;
    let waiters = [FEW, FEW + 1, CROWD, CROWD + 1];
    assert_eq!(waiters.map(lingers), [0, most, most, 0]);
}

#[test]
fn a_waiter_that_would_not_yield_does_not_linger() {
    let lingers = |policy: &SpinPolicy| {
        let (looked, mut done) = (Cell::new(false), Backoff::default());
        policy.take(Linger, &mut done, None, || !looked.replace(true));
        let step = with_list(FEW + 1, HERE, |list| {
            policy
                .plan(list, list.head().unwrap(), HERE, &mut done)
                .step
        });
        assert_eq!(step.is_some(), looked.get());
        looked.get()
    };
    let policy = SpinPolicy::new();
    assert!(lingers(&policy));
    #[cfg(not(fifo_rwlock_portable))]
    thread::scope(|scope| {
        scope.spawn(|| {
            let real_time = support::linux::realtime::Scheduling::fifo(1);
            if real_time.or_skip() {
                real_time.apply();
                assert!(!lingers(&policy));
            }
        });
    });
    policy.yields.record_speed(false);
    assert!(!lingers(&policy));
}

#[test]
fn a_waiter_that_slept_to_make_way_is_woken_once_when_it_is_the_earliest_on_its_cpu() {
    let woken = |cpu, grantee| {
        with_list(3, HERE, |list| {
            let (policy, mut done) = (SpinPolicy::new(), Backoff::default());
            let second = list.iter().nth(1).unwrap();
            while policy.plan(list, second, HERE, &mut done).step.is_some() {}
            list.pop().unwrap().grant();
            policy.add_grantee(grantee);
            let last = list.iter().last().unwrap();
            let plan = |()| policy.plan(list, last, cpu, &mut Backoff::default());
            [(); 2].map(plan).map(|plan| plan.wake.map(Token::ticket))
        })
    };
    assert_eq!(woken(HERE, None), [Some(1), None]);
    assert_eq!(woken(ELSEWHERE, None), [None; 2]);
    assert_eq!(woken(HERE, Some(HERE)), [None; 2]);
}

#[test]
fn a_waiter_that_spun_in_vain_sleeps_until_its_grant() {
    with_list(2, HERE, |list| {
        let (policy, mut done) = (SpinPolicy::new(), Backoff::default());
        let [first, last] = [0, 1].map(|index| list.iter().nth(index).unwrap());
        done.give_up_spinning();
        assert_eq!(policy.plan(list, first, HERE, &mut done).step, None);
        let plan = policy.plan(list, last, HERE, &mut Backoff::default());
        assert!(plan.wake.is_none());
    });
}

#[test]
fn nobody_spins_on_the_cpu_of_a_grantee_that_has_yet_to_run() {
    let policy = SpinPolicy::new();
    policy.add_grantee(Some(HERE));
    assert_eq!(steps(&policy, 0, HERE, 0)[0], Yield(2 * SLOW_TURN));
    assert_eq!(
        [4, 5, 6, 7, 9].map(|cpu| policy.grantee_needs(cpu)),
        [false, true, false, false, false]
    );
    assert!(policy.grantee_needs_this(|| HERE) && !policy.grantee_needs_this(|| ELSEWHERE));
    policy.remove_grantee(Some(HERE));
    assert_eq!(steps(&policy, 0, HERE, 0)[0], Spin);
    policy.add_grantee(Some(HERE));
    policy.forget_grantees();
    assert!(!policy.grantee_needs_this(|| HERE));
}

#[test]
fn a_grantee_stops_the_spinning_on_no_cpu_but_its_own() {
    let policy = SpinPolicy::new();
    let needed = || Vec::from_iter((0..1024).filter(|&cpu| policy.grantee_needs(cpu)));
    for cpu in [0, 3, 4, 64, 1023] {
        // More grantees than one count can hold, and one on a distant CPU.
        let cpus = std::iter::repeat_n(cpu, 300).chain([cpu ^ 512]);
        let counted = Vec::from_iter(cpus.map(|cpu| policy.add_grantee(Some(cpu))));
        assert_eq!(needed(), [cpu]);
        counted
            .into_iter()
            .for_each(|cpu| policy.remove_grantee(cpu));
        assert_eq!(needed(), [0; 0]);
    }
}

#[test]
fn grantees_on_neighbouring_cpus_are_counted_apart() {
    let policy = SpinPolicy::new();
    for cpu in [8, 9, 9, 11] {
        assert_eq!(policy.add_grantee(Some(cpu)), Some(cpu));
    }
    assert_eq!(steps(&policy, 0, HERE, 0), [Spin]);
    assert_eq!(steps(&policy, 1, HERE, 0), [Yield(6 * SLOW_TURN)]);
    policy.remove_grantee(Some(8));
    policy.remove_grantee(Some(9));
    let needed = [8, 9, 10, 11].map(|cpu| policy.grantee_needs(cpu));
    assert_eq!(needed, [false, true, false, true]);
}

#[test]
fn slow_yields_suspend_yielding_for_longer_each_time_and_quick_ones_forgive() {
    let policy = SpinPolicy::new();
    let skipped_after_a_stall = || {
        policy.yields.record_speed(false);
        policy.yields.record_speed(false);
        (0..100_000)
            .take_while(|_| !policy.yields.may_yield())
            .count()
    };
    assert!(policy.yields.may_yield());
    assert_eq!(
        [(); 6].map(|()| skipped_after_a_stall()),
        [16, 80, 336, 1360, 5456, 16_016]
    );
    policy.yields.record_speed(true);
    assert_eq!(skipped_after_a_stall(), 14_016);
    (0..100).for_each(|_| policy.yields.record_speed(true));
    assert_eq!(skipped_after_a_stall(), 16);
}

#[test]
fn only_a_yield_that_outlasts_its_allowance_is_slow() {
    let policy = SpinPolicy::new();
    let done = &mut Backoff::default();
    policy.take(Yield(Duration::MAX), done, None, || false);
    assert!(policy.yields.may_yield());
    policy.take(Yield(Duration::from_nanos(1)), done, None, || {
        thread::sleep(SLOW_TURN);
        false
    });
    assert!(!policy.yields.may_yield());
}

#[test]
fn a_spin_ends_when_it_is_done_or_its_time_is_up() {
    let mut looks = 0;
    assert!(spin(Duration::MAX, None, || (looks += 1, looks == 3).1));
    let start = Instant::now();
    assert!(!spin(SPIN, Some(start + Duration::from_secs(3600)), || {
        false
    }));
    assert!(start.elapsed() >= SPIN);
}

/// Whether yields are still allowed after the last of `waiters` has yielded at each of `cpus`.
fn yields_survive(waiters: usize, cpus: impl Iterator<Item = u32>) -> bool {
    with_list(waiters, HERE, |list| {
        let (policy, me) = (SpinPolicy::new(), list.iter().last().unwrap());
        for cpu in cpus {
            let mut done = Backoff::default();
            policy.take(Yield(Duration::MAX), &mut done, None, || false);
            policy.plan(list, me, cpu, &mut done);
            policy.plan(list, me, cpu, &mut done);
        }
        policy.yields.may_yield()
    })
}

#[test]
fn a_long_run_of_futile_yields_in_a_long_queue_suspends_them() {
    let most = FUTILE_YIELDS as usize - 1;
    let futile = |count| std::iter::repeat_n(HERE, count);
    assert!(!yields_survive(FEW + 1, futile(most + 1)));
    assert!(yields_survive(FEW, futile(most + 1)));
    let with_a_useful_one = futile(most).chain([ELSEWHERE]).chain(futile(most));
    assert!(yields_survive(FEW + 1, with_a_useful_one));
}

#[test]
#[cfg(not(fifo_rwlock_portable))]
fn a_real_time_waiter_suspends_the_yields_of_the_others() {
    let real_time = support::linux::realtime::Scheduling::fifo(1);
    if !real_time.or_skip() {
        return;
    }
    let policy = SpinPolicy::new();
    let wait = || {
        policy.take(Yield(Duration::MAX), &mut Backoff::default(), None, || {
            false
        })
    };
    wait();
    assert!(policy.yields.may_yield());
    thread::scope(|scope| {
        scope.spawn(|| {
            real_time.apply();
            wait();
        });
    });
    assert!(!policy.yields.may_yield());
}

#[test]
fn a_useful_yield_does_not_end_a_suspension_that_began_meanwhile() {
    let (policy, mut done) = (SpinPolicy::new(), Backoff::default());
    policy.take(Yield(Duration::MAX), &mut done, None, || false);
    policy.yields.record_speed(false);
    with_list(1, HERE, |list| {
        policy.plan(list, list.head().unwrap(), HERE, &mut done);
    });
    assert!(!policy.yields.may_yield());
}
