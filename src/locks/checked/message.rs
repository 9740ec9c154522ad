//! The message of a refusal: a headline, and then a line for each thread that is involved, starting
//! with the thread whose request was refused. The message of an inversion shares some of its parts.

use super::record::{Record, RequestInfo};
use super::request::{ActiveRequest, LockRef};
use crate::engine::admission::{Claim, Rank, conflicts};
use crate::values::Error;
use std::ops::Range;

/// The most steps of a cycle that a message shows.
const MAX_STEPS: usize = 32;

/// The steps of a cycle of `length` that its message shows before and after those that it leaves out.
#[inline]
pub(super) fn steps_shown(length: usize) -> [Range<usize>; 2] {
    if length <= MAX_STEPS {
        [0..length, length..length]
    } else {
        [0..MAX_STEPS / 2, length - MAX_STEPS / 2..length]
    }
}

/// The lines that describe a cycle of `length` steps. `line` gives that of the step with an index.
#[inline]
pub(super) fn cycle_lines(length: usize, line: &dyn Fn(usize) -> String) -> String {
    let [first, last] = steps_shown(length);
    let left_out = match last.start - first.end {
        0 => String::new(),
        count => format!("\n  ... ({count} of the cycle's {length} steps left out)"),
    };
    String::from_iter(first.map(line).chain([left_out]).chain(last.map(line)))
}

/// Why one thread waits for another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum EdgeKind {
    /// The other thread has a hold that conflicts with the request.
    Holder,
    /// The other thread's request is ahead in the same queue.
    AheadInQueue,
}

/// One step of a cycle. It leads to the thread of the next step, or from the last to the first.
#[derive(Clone, Copy)]
pub(super) struct Edge<'a> {
    pub(super) from: &'a ActiveRequest<'a>,
    pub(super) kind: EdgeKind,
}

/// The message for the request with which `cycle` starts.
#[inline]
pub(super) fn of_cycle(cycle: &[Edge<'_>]) -> String {
    let line = |index: usize| {
        let edge = cycle[index];
        let previous = cycle[(index + cycle.len() - 1) % cycle.len()];
        let next = cycle[(index + 1) % cycle.len()].from.record;
        let held = (previous.kind == EdgeKind::Holder).then_some(previous.from.lock);
        thread_line(edge.from, held, &describe_edge(edge.kind, next))
    };
    headline(cycle[0].from.lock) + &cycle_lines(cycle.len(), &line)
}

/// The message for a request that would wait for its own thread's hold of the same lock, either
/// directly or behind another request that waits for that hold.
#[inline]
pub(super) fn of_own_hold(refused: &ActiveRequest<'_>) -> String {
    let (lock, own_holds) = (refused.lock, refused.own_holds);
    let ending_with = |ending: &str| headline(lock) + &thread_line(refused, Some(lock), ending);
    if conflicts(own_holds, refused.info.claim) {
        return ending_with(match lock.base.tracer.reported_hold() {
            Some(_) => {
                "in a tracing subscriber, during an event about its own hold: \
                 make a subscriber's locks with `untraced`"
            }
            None => "waiting for its own hold",
        });
    }
    // The request ahead is looked for in the records, since it is not in the graph if it is timed.
    // It may also have ended by now.
    let requesters = lock.threads.requesters().into_iter();
    let blocked = requesters.filter(|(_, info, _)| conflicts(own_holds, info.claim));
    match blocked.min_by_key(|&(_, info, since)| (info.rank, since)) {
        Some((other, info, _)) => {
            let message = ending_with(&describe_edge(EdgeKind::AheadInQueue, &other));
            let (name, request) = (other.report().label(), describe_request(info, lock));
            let ending = describe_edge(EdgeKind::Holder, refused.record);
            format!("{message}\n  {name} {request}, {ending}")
        }
        None => ending_with("behind a request that was waiting for that hold"),
    }
}

#[inline]
fn headline(lock: LockRef<'_>) -> String {
    let (lock, error) = (lock.base.label(), Error::WouldDeadlock);
    format!("deadlock on {lock}: {error}")
}

/// One thread's line: its name, its holds of the lock `held`, its request, and then `ending`.
#[inline]
fn thread_line(request: &ActiveRequest<'_>, held: Option<LockRef<'_>>, ending: &str) -> String {
    let mut line = format!("\n  {} ", request.record.report().label());
    if let Some(lock) = held
        && let Some(holder) = lock.threads.report_of(request.record.key)
    {
        for hold in &holder.holds {
            let (guards, lock, at) = (hold.label(), lock.base.label(), hold.at);
            line += &format!("holds {guards} on {lock} (taken at {at}) and ");
        }
    }
    let request = if request.is_relock() {
        format!(
            "needs {}",
            relock_of(request.info, &request.lock.base.label())
        )
    } else {
        describe_request(request.info, request.lock)
    };
    format!("{line}{request}, {ending}")
}

#[inline]
fn describe_request(info: RequestInfo, lock: LockRef<'_>) -> String {
    format!("asks for {}", request_for(info, &lock.base.label()))
}

/// What a relock needs, as the words that follow "needs".
#[inline]
pub(super) fn relock_of(info: RequestInfo, lock: &str) -> String {
    let at = info.at;
    format!("{lock} (taken at {at}) back after a wait on a condition variable")
}

/// What a request asks for, as the words that follow "asks for".
#[inline]
pub(super) fn request_for(info: RequestInfo, lock: &str) -> String {
    let access = match info.claim {
        Claim::New(access) => access.name(),
        Claim::Upgrade => "upgrade",
    };
    let expedited = match info.rank {
        Rank::Expedited => ", expedited,",
        Rank::Upgrade | Rank::Ordinary => "",
    };
    format!("{access}{expedited} on {lock} at {}", info.at)
}

#[inline]
fn describe_edge(kind: EdgeKind, to: &Record) -> String {
    let thread = to.report().label();
    match kind {
        EdgeKind::Holder => format!("waiting for {thread} to release it"),
        EdgeKind::AheadInQueue => format!("behind {thread} in the queue"),
    }
}
