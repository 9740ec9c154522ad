//! The bookkeeping of `inherit`'s lenders, whose faults no order of grants would show.

use super::Inside;
use crate::engine::admission::{Claim, Rank};
use crate::engine::queue::{Batch, Lenders, Terms, Token};
use crate::values::Access;
use std::time::Duration;
use support::linux::child::fork;

#[test]
fn a_token_names_a_borrower_exactly_while_it_is_among_the_lenders() {
    let (mut lenders, token) = (Lenders::new(), Token::new());
    let state = |lenders: &Lenders| (token.lender.borrower(), lenders.is_empty());
    assert_eq!(state(&lenders), (None, true));
    // SAFETY: the token is removed below.
    unsafe { lenders.add(&token, 7, None) };
    assert_eq!(state(&lenders), (Some(7), false));
    lenders.remove(&token);
    assert_eq!(state(&lenders), (None, true));
}

#[test]
fn a_token_waits_from_its_arrival_until_it_is_counted_in() {
    let terms = Terms {
        claim: Claim::New(Access::Write),
        rank: Rank::Ordinary,
        held_back: true,
        thread: 0,
    };
    let (token, batch) = (Token::new(), Batch::new());
    let idle = token.is_waiting();
    let seen = token.lend(terms, |entry| {
        let queued = token.is_waiting();
        // SAFETY: the batch is emptied below.
        unsafe { batch.push(entry) };
        let counted_in = token.is_waiting();
        batch.pop().unwrap().grant();
        [idle, queued, counted_in, token.is_waiting()]
    });
    assert_eq!(seen, [false, true, false, false]);
}

/// A granted reader stays among the lenders until the reader ahead of it has run.
#[test]
fn the_child_of_a_fork_forgets_lenders_though_nobody_waits() {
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
    unsafe { engine.lock().ledger.lenders.add(&token, 7, None) };
    fork((), |()| assert!(engine.lock().ledger.lenders.is_empty()));
    assert!(!engine.lock().ledger.lenders.is_empty());
    engine.lock().ledger.lenders.remove(&token);
}
