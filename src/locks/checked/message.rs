//! The message of a refusal: a line for each thread of the cycle, the refused one first.

use super::checker::Checker;
use super::record::{Record, RequestInfo};
use super::request::ActiveRequest;
use crate::engine::admission::{Claim, Rank, conflicts};
use crate::values::Error;

/// Why a thread waits for the next one in a cycle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EdgeKind {
    Holder,
    AheadInQueue,
}

#[derive(Clone, Copy)]
pub(super) struct Edge<'a> {
    pub(super) waiter: &'a ActiveRequest<'a>,
    pub(super) reason: EdgeKind,
}

pub(super) fn of_cycle(cycle: &[Edge<'_>]) -> String {
    let mut message = headline(cycle[0].waiter.lock);
    for (index, edge) in cycle.iter().enumerate() {
        let before = cycle[(index + cycle.len() - 1) % cycle.len()];
        let next = cycle[(index + 1) % cycle.len()].waiter.record;
        let held = (before.reason == EdgeKind::Holder).then_some(before.waiter.lock);
        message += &line(edge.waiter, held, &describe_edge(edge.reason, next));
    }
    message
}

/// For a request that its thread's hold of the same lock is in the way of.
pub(super) fn of_own_hold(refused: &ActiveRequest<'_>) -> String {
    let lock = refused.lock;
    let with = |ending: &str| headline(lock) + &line(refused, Some(lock), ending);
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
    let requesters = lock.threads.requesters().into_iter();
    let ahead = requesters.filter(|(_, ask, _)| conflicts(refused.own, ask.claim));
    match ahead.min_by_key(|&(_, ask, since)| (ask.rank, since)) {
        Some((other, ask, _)) => {
            let message = with(&describe_edge(EdgeKind::AheadInQueue, &other));
            let (name, request) = (other.report().label(), describe_request(ask, lock));
            let ending = describe_edge(EdgeKind::Holder, refused.record);
            format!("{message}\n  {name} {request}, {ending}")
        }
        None => with("behind a request that was waiting for that hold"),
    }
}

fn headline(lock: &Checker) -> String {
    let (lock, error) = (lock.base.label(), Error::WouldDeadlock);
    format!("deadlock on {lock}: {error}")
}

/// What a thread has of the lock that it is awaited on, if it is as a holder, and what it asks for.
fn line(waiter: &ActiveRequest<'_>, held: Option<&Checker>, ending: &str) -> String {
    let mut line = format!("\n  {} ", waiter.record.report().label());
    if let Some(lock) = held
        && let Some(holder) = lock.threads.report_of(waiter.record.key)
    {
        for hold in &holder.holds {
            let (guards, lock, at) = (hold.label(), lock.base.label(), hold.at);
            line += &format!("holds {guards} on {lock} (taken at {at}) and ");
        }
    }
    let request = if waiter.can_be_refused() {
        describe_request(waiter.ask, waiter.lock)
    } else {
        let (lock, at) = (waiter.lock.base.label(), waiter.ask.at);
        format!("needs {lock} (taken at {at}) back after a wait on a condition variable")
    };
    format!("{line}{request}, {ending}")
}

fn describe_request(ask: RequestInfo, lock: &Checker) -> String {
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

fn describe_edge(reason: EdgeKind, next: &Record) -> String {
    let next = next.report().label();
    match reason {
        EdgeKind::Holder => format!("waiting for {next} to release it"),
        EdgeKind::AheadInQueue => format!("behind {next} in the queue"),
    }
}
