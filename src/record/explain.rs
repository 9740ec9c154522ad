//! Says what one request was waiting for.

#![forbid(unsafe_code)]

use super::{Entry, Recording};
use crate::values::Access;
use std::fmt;
use std::time::{Duration, Instant};

/// Where the time of one wait went. [`Recording::explain`] makes it.
///
/// Its `Display` has a line for the request, one for each hold, and one for the two sums.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// The holds of the same lock during the wait, in the order in which they were granted. For an
    /// upgrade, the hold that it upgrades is left out. A request that was granted at once has none.
    pub behind: Vec<Entry>,
    /// The part of the wait during which at least one of those holds lasted.
    pub held: Duration,
    /// The rest of the wait: hand-offs, and threads that were granted and kept off their CPUs.
    pub idle: Duration,
    /// False if the recording may lack holds from that time, which then count as `idle`. That is so if
    /// any thread has overwritten an entry that ended after the request was made, or has been past its
    /// limit on nested holds, or if the wait ended during the capture.
    pub is_complete: bool,
    request: Entry,
    /// The time up to which a hold in progress is measured.
    taken: Instant,
}

impl Recording {
    /// Names the holds that `entry` waited behind, and sums up the time that they account for. A wait
    /// that is in progress is explained up to the capture.
    ///
    /// It looks through all the entries, so call it for the late requests and not for every one.
    #[must_use]
    pub fn explain(&self, entry: &Entry) -> Explanation {
        let start = entry.asked;
        let end = entry.answered().unwrap_or(self.began.max(start));
        let was_in_the_way = |other: &&Entry| {
            let is_upgraded =
                entry.upgrade && (other.thread, other.access) == (entry.thread, Access::Upgradable);
            (other.lock_id, other.lock) == (entry.lock_id, entry.lock)
                && other.granted.is_some_and(|granted| granted < end)
                && other.ended.is_none_or(|ended| ended > start)
                && !is_upgraded
        };
        let mut behind = Vec::new();
        if entry.waited || entry.error.is_some() {
            behind.extend(self.entries.iter().filter(was_in_the_way).cloned());
        }
        behind.sort_by_key(|hold| hold.granted);

        // Reads overlap, so each hold adds only what goes beyond those before it.
        let (mut held, mut covered_until) = (Duration::ZERO, start);
        for hold in &behind {
            let from = hold.granted.unwrap_or(start).max(covered_until);
            covered_until = hold.ended.unwrap_or(end).clamp(from, end);
            held += covered_until - from;
        }
        Explanation {
            behind,
            held,
            idle: (end - start) - held,
            is_complete: self.lost_until.is_none_or(|lost| lost <= start)
                && end <= self.began
                && self.unrecorded == 0,
            request: entry.clone(),
            taken: self.taken,
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (request, wait) = (&self.request, self.held + self.idle);
        let (thread, lock) = (request.thread_label(), request.lock_label());
        let (access, at) = (request.access.name(), request.at);
        write!(
            f,
            "`{thread}` waited {wait:.1?} for {access} on `{lock}` at {at}"
        )?;
        match (request.error, request.granted) {
            (Some(error), _) => writeln!(f, ", and failed: {error}")?,
            (None, None) => writeln!(f, ", and is still waiting")?,
            (None, Some(_)) => writeln!(f)?,
        }
        for hold in &self.behind {
            let (thread, access, at) = (hold.thread_label(), hold.access.name(), hold.at);
            let length = hold.ended.unwrap_or(self.taken) - hold.granted.unwrap_or(self.taken);
            let verb = if hold.ended.is_some() {
                "held"
            } else {
                "still holds"
            };
            writeln!(
                f,
                "  `{thread}` {verb} {access} for {length:.1?}, taken at {at}"
            )?;
        }
        let (held, idle) = (self.held, self.idle);
        write!(
            f,
            "  The lock was held for {held:.1?} of the wait, and idle for {idle:.1?}."
        )?;
        if !self.is_complete {
            f.write_str(" The recording may lack holds from that time.")?;
        }
        Ok(())
    }
}
