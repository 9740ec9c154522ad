use super::Step::{Hover, Sleep, Spin, Yield};
use super::*;
use crate::admission::{Access, Claim, Rank};
use crate::queue::Terms;
use crate::sys::Mutex;
use std::thread;

/// The first three steps of a waiter behind `ahead` others, which last ran on `their_cpu`.
fn steps(pace: &Pace, ahead: usize, their_cpu: u32, behind: usize) -> [Step; 3] {
    fn queue(list: &Mutex<WaitList>, cpus: &[u32], me: usize, pace: &Pace) -> Option<[Step; 3]> {
        let (&cpu, later) = cpus.split_first()?;
        let (claim, rank) = (Claim::New(Access::Write), Rank::Ordinary);
        Token::lend(
            Terms {
                claim,
                rank,
                held_back: true,
                own: None,
            },
            |token, entry| {
                token.cpu.set(Some(cpu));
                list.lock().push(entry);
                let last = || {
                    let (list, mut left) = (list.lock(), Patience::FRESH);
                    let me = list.iter().nth(me).unwrap();
                    [(); 3].map(|()| pace.next_step(&list, me, HERE, &mut left))
                };
                let result =
                    thread::scope(|s| s.spawn(|| queue(list, later, me, pace)).join().unwrap());
                let result = result.or_else(|| Some(last()));
                let mut list = list.lock();
                // The others have left, so taking the last leaves those ahead in place.
                let mut all: Vec<_> = std::iter::from_fn(|| list.pop()).collect();
                all.pop().unwrap().withdraw();
                all.into_iter().for_each(|entry| list.push(entry));
                result
            },
        )
    }
    queue(
        &Mutex::new(WaitList::new()),
        &vec![their_cpu; ahead + 1 + behind],
        ahead,
        pace,
    )
    .unwrap()
}

const HERE: u32 = 5;
const ELSEWHERE: u32 = 6;

#[test]
fn the_earliest_waiter_on_a_cpu_spins_once_and_the_others_yield_once() {
    let pace = Pace::new();
    assert_eq!(steps(&pace, 0, HERE, 1), [Spin, Sleep, Sleep]);
    assert_eq!(steps(&pace, 2, ELSEWHERE, 0), [Spin, Sleep, Sleep]);
    assert_eq!(
        steps(&pace, 2, HERE, 0),
        [Yield(4 * SLOW_TURN), Sleep, Sleep]
    );
}

#[test]
fn in_a_long_queue_only_the_head_stays_awake() {
    let pace = Pace::new();
    assert_eq!(steps(&pace, 1, ELSEWHERE, SHORT_QUEUE - 2)[0], Spin);
    assert_eq!(steps(&pace, 1, ELSEWHERE, SHORT_QUEUE - 1)[0], Sleep);
    assert_eq!(
        steps(&pace, 0, ELSEWHERE, SHORT_QUEUE),
        [Hover, Sleep, Sleep]
    );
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
fn a_spin_ends_when_it_is_done_or_its_time_is_up() {
    let mut looks = 0;
    assert!(spin(None, || (looks += 1, looks == 3).1));
    let start = Instant::now();
    assert!(!spin(Some(start + Duration::from_secs(3600)), || false));
    assert!(start.elapsed() >= SPIN);
}
