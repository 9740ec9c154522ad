//! How a waiter chooses between spinning, yielding and sleeping.

use crate::engine::admission::{Claim, Rank};
use crate::engine::paced::pace::Wakeful::{self, Hover, Spin, Yield};
use crate::engine::paced::pace::*;
use crate::engine::queue::{Entry, Terms, Token, WaitList};
use crate::values::Access;
use std::cell::Cell;
use std::thread;
use std::time::{Duration, Instant};

/// Looks at a list of `len` waiting writers, which last ran on `cpu`.
fn with_list<R>(len: usize, cpu: u32, look: impl FnOnce(&WaitList) -> R) -> R {
    fn grow<R>(mut list: WaitList, len: usize, cpu: u32, look: impl FnOnce(&WaitList) -> R) -> R {
        if list.len() == len {
            let seen = look(&list);
            std::iter::from_fn(|| list.pop()).for_each(Entry::grant);
            return seen;
        }
        let terms = Terms {
            claim: Claim::New(Access::Write),
            rank: Rank::Ordinary,
            held_back: true,
            thread: 0,
        };
        Token::new().lend(terms, |entry| {
            entry.cpu.set(Some(cpu));
            list.push(entry);
            grow(list, len, cpu, look)
        })
    }
    grow(WaitList::new(), len, cpu, look)
}

/// The steps, before it sleeps, of a waiter behind `ahead` others, which last ran on `their_cpu`.
fn steps(pace: &Pace, ahead: usize, their_cpu: u32, behind: usize) -> Vec<Wakeful> {
    with_list(ahead + 1 + behind, their_cpu, |list| {
        let (me, mut left) = (list.iter().nth(ahead).unwrap(), Patience::default());
        (0..3)
            .filter_map(|_| pace.next_step(list, me, HERE, &mut left))
            .collect()
    })
}

const HERE: u32 = 5;
const ELSEWHERE: u32 = 6;

#[test]
fn the_earliest_waiter_on_a_cpu_spins_once_and_the_others_yield_once() {
    let pace = Pace::new();
    assert_eq!(steps(&pace, 0, HERE, 1), [Spin]);
    assert_eq!(steps(&pace, 2, ELSEWHERE, 0), [Spin]);
    assert_eq!(steps(&pace, 2, HERE, 0), [Yield(4 * SLOW_TURN)]);
}

#[test]
fn in_a_long_queue_only_the_head_stays_awake() {
    let pace = Pace::new();
    assert_eq!(steps(&pace, 1, ELSEWHERE, SHORT_QUEUE - 2)[0], Spin);
    assert_eq!(steps(&pace, 1, ELSEWHERE, SHORT_QUEUE - 1), []);
    assert_eq!(steps(&pace, 0, ELSEWHERE, SHORT_QUEUE), [Hover]);
}

#[test]
fn nobody_spins_on_the_cpu_of_a_grantee_that_has_yet_to_run() {
    let pace = Pace::new();
    pace.granted(Some(HERE));
    assert_eq!(steps(&pace, 0, HERE, 0)[0], Yield(2 * SLOW_TURN));
    assert_eq!(
        [4, 5, 6, 7, 9].map(|cpu| pace.grantee_needs(cpu)),
        [false, true, false, false, true]
    );
    pace.started(Some(HERE));
    assert_eq!(steps(&pace, 0, HERE, 0)[0], Spin);
}

#[test]
fn slow_yields_suspend_yielding_for_longer_each_time_and_quick_ones_forgive() {
    let pace = Pace::new();
    let skipped_after_a_stall = || {
        pace.learn(false);
        pace.learn(false);
        (0..100_000).take_while(|_| !pace.may_yield()).count()
    };
    assert!(pace.may_yield());
    assert_eq!(
        [(); 6].map(|()| skipped_after_a_stall()),
        [16, 80, 336, 1360, 5456, 16_016]
    );
    pace.learn(true);
    assert_eq!(skipped_after_a_stall(), 14_016);
    (0..100).for_each(|_| pace.learn(true));
    assert_eq!(skipped_after_a_stall(), 16);
}

#[test]
fn the_head_of_a_long_queue_is_woken_ahead_only_if_it_may_hover() {
    let pace = Pace::new();
    let woken = || {
        [SHORT_QUEUE, SHORT_QUEUE + 1]
            .map(|len| with_list(len, HERE, |list| pace.wakes_ahead(list)))
    };
    assert_eq!(woken(), [true; 2]);
    pace.learn(false);
    assert_eq!(woken(), [true, false]);
}

#[test]
fn a_hover_ends_at_the_grant() {
    let looks = Cell::new(0);
    Pace::new().take(Hover, None, || (looks.set(looks.get() + 1), true).1);
    assert_eq!(looks.get(), 1);
}

#[test]
fn only_a_yield_that_outlasts_its_allowance_is_slow() {
    let pace = Pace::new();
    pace.take(Yield(Duration::MAX), None, || false);
    assert!(pace.may_yield());
    pace.take(Yield(Duration::from_nanos(1)), None, || {
        thread::sleep(SLOW_TURN);
        false
    });
    assert!(!pace.may_yield());
}

#[test]
fn a_spin_ends_when_it_is_done_or_its_time_is_up() {
    let mut looks = 0;
    assert!(spin(None, || (looks += 1, looks == 3).1));
    let start = Instant::now();
    assert!(!spin(Some(start + Duration::from_secs(3600)), || false));
    assert!(start.elapsed() >= SPIN);
}
