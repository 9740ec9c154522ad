//! The message of a refusal: a line for each thread of the cycle, the refused one first.

use super::checker::Checker;
use super::record::{Ask, Record};
use super::waiter::Waiter;
use crate::engine::admission::{Claim, Rank, conflicts};
use crate::values::Error;

/// Why a thread waits for the next one in a cycle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    Holds,
    IsAhead,
}

#[derive(Clone, Copy)]
pub(super) struct Link<'a> {
    pub(super) waiter: &'a Waiter<'a>,
    pub(super) reason: Reason,
}

pub(super) fn of_cycle(cycle: &[Link<'_>]) -> String {
    let mut story = opening(cycle[0].waiter.lock);
    for (index, link) in cycle.iter().enumerate() {
        let before = cycle[(index + cycle.len() - 1) % cycle.len()];
        let next = cycle[(index + 1) % cycle.len()].waiter.record;
        let held = (before.reason == Reason::Holds).then_some(before.waiter.lock);
        story += &line(link.waiter, held, &obstacle(link.reason, next));
    }
    story
}

/// For a request that its thread's hold of the same lock is in the way of.
pub(super) fn of_own_hold(refused: &Waiter<'_>) -> String {
    let lock = refused.lock;
    let with = |ending: &str| opening(lock) + &line(refused, Some(lock), ending);
    if conflicts(refused.own, refused.ask.claim) {
        if lock.base.tracer.reported_hold().is_some() {
            return with(
                "in a tracing subscriber, during an event about its own hold: \
                 make a subscriber's locks with `untraced`",
            );
        }
        return with("waiting for its own hold");
    }
    // The request ahead may be timed, and so not in the graph, and may have left by now.
    let askers = lock.roll.askers().into_iter();
    let ahead = askers.filter(|(_, ask, _)| conflicts(refused.own, ask.claim));
    match ahead.min_by_key(|&(_, ask, since)| (ask.rank, since)) {
        Some((other, ask, _)) => {
            let story = with(&obstacle(Reason::IsAhead, &other));
            let (name, request) = (other.report().label(), asks(ask, lock));
            let ending = obstacle(Reason::Holds, refused.record);
            format!("{story}\n  {name} {request}, {ending}")
        }
        None => with("behind a request that was waiting for that hold"),
    }
}

fn opening(lock: &Checker) -> String {
    let (lock, error) = (lock.base.label(), Error::WouldDeadlock);
    format!("deadlock on {lock}: {error}")
}

/// What a thread has of the lock that it is awaited on, if it is as a holder, and what it asks for.
fn line(waiter: &Waiter<'_>, held: Option<&Checker>, ending: &str) -> String {
    let mut line = format!("\n  {} ", waiter.record.report().label());
    if let Some(lock) = held
        && let Some(holder) = lock.roll.report_of(waiter.record.who)
    {
        for hold in &holder.holds {
            let (guards, lock, at) = (hold.label(), lock.base.label(), hold.at);
            line += &format!("holds {guards} on {lock} (taken at {at}) and ");
        }
    }
    let request = if waiter.can_be_refused() {
        asks(waiter.ask, waiter.lock)
    } else {
        let (lock, at) = (waiter.lock.base.label(), waiter.ask.at);
        format!("needs {lock} (taken at {at}) back after a wait on a condition variable")
    };
    format!("{line}{request}, {ending}")
}

fn asks(ask: Ask, lock: &Checker) -> String {
    let wants = match ask.claim {
        Claim::New(access) => access.name(),
        Claim::Upgrade => "upgrade",
    };
    let how = match ask.rank {
        Rank::Expedited => ", expedited,",
        Rank::Upgrade | Rank::Ordinary => "",
    };
    let (lock, at) = (lock.base.label(), ask.at);
    format!("asks for {wants}{how} on {lock} at {at}")
}

fn obstacle(reason: Reason, next: &Record) -> String {
    let next = next.report().label();
    match reason {
        Reason::Holds => format!("waiting for {next} to release it"),
        Reason::IsAhead => format!("behind {next} in the queue"),
    }
}
