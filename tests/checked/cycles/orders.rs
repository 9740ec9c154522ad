//! The inversions that the seeded scripts report, against the model's own account of the orders.
//!
//! Each test has a process of its own, since `inversions` lists the whole process's.

use super::model::{Action, Model, Step, Verdict};
use super::replay::{NAMES, Replay};
use super::scripts::{any_step, is_playable};
use fastrand::Rng;
use fifo_rwlock::checked::{Inversion, inversions};
use std::collections::BTreeSet;
use support::linux::child::passes_in_child;

/// Four locks can have at most nine inversions, so `inversions` has room for all of these scripts'.
const SCRIPTS: u64 = 100;

/// The lock that was held, and the lock that was asked for.
type Order = (usize, usize);

/// The orders that `who` makes by an untimed request for `lock`.
fn orders_of(model: &Model, who: usize, lock: usize) -> Vec<Order> {
    let holds = |&held: &usize| model.0[held].holds.iter().any(|hold| hold.0 == who);
    let others = (0..model.0.len()).filter(|&held| held != lock);
    others.filter(holds).map(|held| (held, lock)).collect()
}

fn orders_of_step(model: &Model, step: Step) -> Vec<Order> {
    match step.action {
        Action::Ask(want) if !want.timed => orders_of(model, step.who, step.lock),
        _ => Vec::new(),
    }
}

/// The orders of the untimed requests that are waiting.
fn orders_of_waiters(model: &Model) -> Vec<Order> {
    let mut orders = Vec::new();
    for (index, lock) in model.0.iter().enumerate() {
        for &(who, _) in lock.queue.iter().filter(|waiter| !waiter.1.timed) {
            orders.extend(orders_of(model, who, index));
        }
    }
    orders
}

fn has_path(orders: &BTreeSet<Order>, from: usize, to: usize, max_len: usize) -> bool {
    let mut leaving = orders.iter().filter(|order| order.0 == from);
    from == to || (max_len > 0 && leaving.any(|order| has_path(orders, order.1, to, max_len - 1)))
}

/// The orders that the headline of `inversion` names.
fn orders_in(inversion: &Inversion) -> Vec<Order> {
    let message = inversion.to_string();
    let names = message
        .lines()
        .next()
        .unwrap()
        .split('`')
        .skip(1)
        .step_by(2);
    let index = |name| NAMES.iter().position(|&known| known == name).unwrap();
    let locks = Vec::from_iter(names.map(index));
    locks.windows(2).map(|pair| (pair[0], pair[1])).collect()
}

/// Plays the steps of a seeded script whose orders are all `allowed`, and checks the inversions
/// after each. Returns how many cycles were refused.
fn play(seed: u64, allowed: fn(&Order) -> bool) -> u64 {
    let (mut rng, mut replay, earlier) = (Rng::with_seed(seed), Replay::new(), inversions().len());
    let (mut orders, mut closing, mut refused) = (BTreeSet::new(), BTreeSet::new(), 0);
    for _ in 0..60 {
        let step = any_step(&mut rng, &replay.model);
        let made = orders_of_step(&replay.model, step);
        if !is_playable(&replay.model, step) || !made.iter().all(allowed) {
            continue;
        }
        let waiting = orders_of_waiters(&replay.model);
        let verdict = replay.step(step);
        if replay.is_late() {
            break;
        }
        for &(held, asked) in &made {
            if orders.insert((held, asked)) && has_path(&orders, asked, held, NAMES.len()) {
                closing.insert((held, asked));
            }
        }

        // Each order that closed a cycle is reported once, with a cycle of orders that were made.
        let reported = Vec::from_iter(inversions()[earlier..].iter().map(orders_in));
        let mut last_orders = Vec::from_iter(reported.iter().map(|cycle| cycle[cycle.len() - 1]));
        last_orders.sort_unstable();
        assert!(last_orders.iter().eq(&closing), "{reported:?}");
        assert!(reported.iter().flatten().all(|o| orders.contains(o)));

        if let Verdict::Cycle(_) = verdict {
            refused += 1;
            let is_in_deadlock = |order| made.contains(order) || waiting.contains(order);
            assert!(last_orders.iter().any(is_in_deadlock), "{reported:?}");
        }
    }
    // A late script's threads may not have made their last orders yet.
    if replay.is_late() {
        replay.finish()();
    }
    refused
}

#[test]
fn every_cycle_that_is_refused_has_been_reported_as_an_inversion() {
    passes_in_child(|| {
        let refused: u64 = (0..SCRIPTS).map(|seed| play(seed, |_| true)).sum();
        assert!(refused > SCRIPTS / 2, "{refused}");
    });
}

#[test]
fn locks_that_are_taken_in_one_order_are_never_reported_or_refused() {
    passes_in_child(|| {
        let in_order = |seed| play(seed, |(held, asked)| held < asked);
        assert_eq!((0..SCRIPTS).map(in_order).sum::<u64>(), 0);
        assert_eq!(inversions(), []);
    });
}
