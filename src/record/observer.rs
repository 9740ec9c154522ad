//! What the observation point calls. `off` has the same calls, empty, for a build without `record`.

#![forbid(unsafe_code)]

use super::stored::{Key, StoredEntry};
use super::writer::{Call, OpenIndex, Writer};
use super::{DEFAULT_ENTRIES, SWITCH, this_thread};
use crate::engine::Outcome;
use crate::engine::admission::Claim;
use crate::trace::Tracer;
use crate::values::{Access, Request};
use std::panic::Location;
use std::time::Instant;

type CallSite = &'static Location<'static>;

/// Whether a request has to be reported. After `stop` an upgrade still has to, since it may end an
/// entry.
#[inline]
pub(crate) fn wants_request(lock: &Tracer, claim: Claim) -> bool {
    let may_end_an_entry = || claim == Claim::Upgrade && this_thread::has_holds();
    (SWITCH.running().is_some() || may_end_an_entry()) && !lock.is_untraced()
}

/// One request's entry in the making.
pub(crate) struct Recorded {
    /// `None` if the recorder does not want the request.
    call: Option<Call>,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    /// The request has not had to wait, and gets its entry when it ends.
    Unopened,
    Waiting(OpenIndex),
    /// The request has no entry, or its entry needs nothing more.
    Done,
}

impl Recorded {
    /// It prepares the thread, which may allocate. So it comes before the request takes the lock,
    /// which may be the allocator's.
    #[inline]
    pub(crate) fn new(lock: &Tracer, claim: Claim, request: &Request, at: CallSite) -> Self {
        let call = wants_request(lock, claim).then(|| {
            this_thread::prepare(DEFAULT_ENTRIES);
            Call {
                key: Key::new(lock.name(), at, claim.access()),
                lock_id: lock.id(),
                expedited: request.is_expedited(),
                upgrade: claim == Claim::Upgrade,
            }
        });
        let stage = Stage::Unopened;
        Self { call, stage }
    }

    /// Opens the entry before the request waits, so that a capture shows the wait.
    #[inline]
    pub(crate) fn may_wait(&mut self) {
        if let Some(call) = &self.call {
            let index = this_thread::with(|writer| ask(writer, call, now(writer)));
            self.stage = index.map_or(Stage::Done, Stage::Waiting);
        }
    }

    /// Records the grant or the failure.
    #[inline]
    pub(crate) fn end(mut self, outcome: &Outcome) {
        let stage = std::mem::replace(&mut self.stage, Stage::Done);
        if let Some(call) = &self.call {
            this_thread::with(|writer| answer(writer, call, stage, outcome));
        }
    }

    /// Wraps this request's section. The helper that runs it writes the times into the caller's
    /// entry, so that a capture shows the hold while the caller sleeps.
    #[inline]
    pub(crate) fn timed<F: FnMut()>(&self, mut section: F) -> impl FnMut() + use<F> {
        let place = match self.stage {
            Stage::Waiting(index) => this_thread::with(|writer| Some((writer.buffer, index))),
            _ => None,
        };
        move || {
            let Some((buffer, index)) = place else {
                return section();
            };
            buffer.open[index].set_granted(buffer.nanoseconds(Instant::now()), true);
            section();
            buffer.open[index].set_ended(buffer.nanoseconds(Instant::now()));
        }
    }

    /// Closes the entry of a section that a helper has run through `timed`.
    #[inline]
    pub(crate) fn end_helped(mut self) {
        self.close(|_| ());
    }

    #[inline]
    fn close(&mut self, finish: fn(&mut StoredEntry)) {
        if let Stage::Waiting(index) = std::mem::replace(&mut self.stage, Stage::Done) {
            this_thread::with(|writer| writer.close(index, finish));
        }
    }
}

/// A request that panics, as one past the limit on readers does, has no entry. No recording has the
/// generation zero.
impl Drop for Recorded {
    #[inline]
    fn drop(&mut self) {
        self.close(|entry| (entry.generation, entry.ended) = (0, 0));
    }
}

/// Opens an entry, unless the recorder is stopped.
#[inline]
fn ask(writer: &mut Writer<'_>, call: &Call, asked: u64) -> Option<OpenIndex> {
    writer.ask(call, SWITCH.running()?, asked)
}

fn answer(writer: &mut Writer<'_>, call: &Call, stage: Stage, outcome: &Outcome) -> Option<()> {
    let now = now(writer);
    if call.upgrade && outcome.result.is_ok() {
        writer.release(call.lock_id, Access::Upgradable, now);
    }
    let index = match (stage, outcome.wait) {
        (Stage::Waiting(index), _) => index,
        (Stage::Unopened, None) => ask(writer, call, now)?,
        // A `Condvar`'s notification has queued the request while its thread slept.
        (Stage::Unopened, Some(wait)) => ask(writer, call, writer.buffer.nanoseconds(wait.since))?,
        (Stage::Done, _) => return None,
    };
    match outcome.result {
        Ok(()) => writer.grant(index, now, outcome.has_waited),
        Err(error) => writer.fail(index, now, outcome.has_waited, error),
    }
    Some(())
}

/// Ends the entry of the hold `from`, and returns where that was asked for. A downgrade to `to` starts
/// another entry, at `at`. A hold that has no entry is left alone.
#[inline]
pub(crate) fn releasing(
    lock: &Tracer,
    from: Access,
    to: Option<Access>,
    at: CallSite,
) -> Option<CallSite> {
    this_thread::has_holds().then(|| end_hold(lock, from, to, at))?
}

#[cold]
fn end_hold(lock: &Tracer, from: Access, to: Option<Access>, at: CallSite) -> Option<CallSite> {
    if lock.is_untraced() {
        return None;
    }
    this_thread::with(|writer| {
        let now = now(writer);
        let ended = writer.release(lock.id(), from, now)?;
        let downgrade = to.map(|to| Call {
            key: Key::new(lock.name(), at, to),
            lock_id: lock.id(),
            expedited: false,
            upgrade: false,
        });
        if let Some(index) = downgrade.and_then(|call| ask(writer, &call, now)) {
            writer.grant(index, now, false);
        }
        Some(ended.at())
    })
}

#[inline]
fn now(writer: &Writer<'_>) -> u64 {
    writer.buffer.nanoseconds(Instant::now())
}
