//! The bookkeeping of `inherit`'s PI waiters, whose faults no order of grants would show.

use super::Inside;
use crate::engine::admission::{Claim, Rank};
use crate::engine::queue::{Batch, Terms};
use crate::engine::strategy::inherit::pi_waiters::{PiWaiters, Token};
use crate::values::Access;
use std::time::Duration;
use support::linux::child::fork;

#[test]
fn a_token_names_an_owner_exactly_while_it_is_on_the_list_of_pi_waiters() {
    let (mut pi_waiters, token) = (PiWaiters::new(), Token::new());
    let state = |pi_waiters: &PiWaiters| (token.data.owner(), pi_waiters.is_empty());
    assert_eq!(state(&pi_waiters), (None, true));
    // SAFETY: the token is removed below.
    unsafe { pi_waiters.add(&token, 7, None, None) };
    assert_eq!(state(&pi_waiters), (Some(7), false));
    pi_waiters.remove(&token);
    assert_eq!(state(&pi_waiters), (None, true));
}

#[test]
fn a_token_waits_from_its_arrival_until_it_is_granted() {
    let terms = Terms {
        claim: Claim::New(Access::Write),
        rank: Rank::Ordinary,
        found_conflict: true,
        can_fail: false,
        thread: 0,
    };
    let (token, batch) = (Token::new(), Batch::new());
    let idle = token.is_waiting();
    let seen = token.enqueue_with(terms, |entry| {
        let queued = token.is_waiting();
        // SAFETY: the batch is emptied below.
        unsafe { batch.push(entry) };
        let in_a_batch = token.is_waiting();
        batch.pop().unwrap().grant();
        [idle, queued, in_a_batch, token.is_waiting()]
    });
    assert_eq!(seen, [false, true, false, false]);
}

/// A granted reader stays on the list of PI waiters until the reader ahead of it has run.
#[test]
fn the_child_of_a_fork_forgets_pi_waiters_though_nobody_waits() {
    let lock = crate::inherit::RwLock::new(0);
    // A wait stamps the queue with this process.
    assert!(
        lock.try_write_for(Duration::from_millis(1))
            .is_some_and(|_held| { lock.try_read_for(Duration::from_millis(20)).is_none() })
    );
    assert!(Inside::engine(&lock).state.load().is_open());
    let engine = &crate::locks::raw_lock::RawLock::base(crate::locks::raw(&lock)).engine;
    let token = Token::new();
    // SAFETY: the token is removed below.
    unsafe { engine.lock().strategy.add(&token, 7, None, None) };
    fork((), |()| assert!(engine.lock().strategy.is_empty()));
    assert!(!engine.lock().strategy.is_empty());
    engine.lock().strategy.remove(&token);
}
