//! What the observation point calls. `off` has the same calls, empty, for a build without `record`.

#![forbid(unsafe_code)]

use super::stored::Key;
use super::writer::{Call, OpenIndex, Writer};
use super::{DEFAULT_ENTRIES, SWITCH, this_thread};
use crate::engine::Outcome;
use crate::engine::admission::Claim;
use crate::trace::Tracer;
use crate::values::{Access, Request};
use std::panic::Location;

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
            self.stage = begin_wait(call).map_or(Stage::Done, Stage::Waiting);
        }
    }

    /// Records the grant or the failure.
    #[inline(always)]
    pub(crate) fn end(&mut self, outcome: &Outcome) {
        let stage = std::mem::replace(&mut self.stage, Stage::Done);
        let Some(call) = &self.call else { return };
        let is_usual = outcome.result.is_ok() && !outcome.has_waited && !call.upgrade;
        match stage {
            Stage::Unopened if is_usual => grant_at_once(call),
            _ => answer(call, stage, outcome),
        }
    }

    /// Wraps this request's section. The helper that runs it writes the times into the caller's
    /// entry, so that a capture shows the hold while the caller sleeps.
    #[inline]
    pub(crate) fn for_a_helper<F: FnMut()>(&self, mut section: F) -> impl FnMut() + use<F> {
        let place = match self.stage {
            Stage::Waiting(index) => this_thread::with(|writer| Some((writer.buffer, index))),
            _ => None,
        };
        move || {
            let Some((buffer, index)) = place else {
                return section();
            };
            buffer.open[index].set_granted(buffer.now(), true);
            section();
            buffer.open[index].set_ended(buffer.now());
        }
    }

    /// Closes the entry of a section that a helper has run through `for_a_helper`.
    #[inline]
    pub(crate) fn end_helped(&mut self) {
        if let Stage::Waiting(index) = std::mem::replace(&mut self.stage, Stage::Done) {
            close(index);
        }
    }
}

/// A request that panics, as one past the limit on readers does, has no entry.
impl Drop for Recorded {
    #[inline]
    fn drop(&mut self) {
        if let Stage::Waiting(index) = self.stage {
            discard(index);
        }
    }
}

#[cold]
fn discard(index: OpenIndex) {
    this_thread::with(|writer| {
        writer.discard(index);
        Some(())
    });
}

fn begin_wait(call: &Call) -> Option<OpenIndex> {
    this_thread::with(|writer| ask(writer, call, writer.buffer.now()))
}

/// Opens an entry, unless the recorder is stopped.
#[inline(always)]
fn ask(writer: &mut Writer<'_>, call: &Call, asked: u64) -> Option<OpenIndex> {
    writer.ask(call, SWITCH.running()?, asked)
}

/// What `answer` would do for most requests. Without it, `compare -- record` misses its targets.
fn grant_at_once(call: &Call) {
    this_thread::with(|writer| begin_hold(writer, call, writer.buffer.now()));
}

#[inline(always)]
fn begin_hold(writer: &mut Writer<'_>, call: &Call, now: u64) -> Option<()> {
    writer.begin_hold(call, SWITCH.running()?, now)
}

fn answer(call: &Call, stage: Stage, outcome: &Outcome) {
    this_thread::with(|writer| {
        let now = writer.buffer.now();
        if call.upgrade
            && outcome.result.is_ok()
            && let Some(upgraded) = writer.end_hold(call.lock_id, Access::Upgradable, now)
        {
            writer.close(upgraded);
        }
        let index = match stage {
            Stage::Waiting(index) => index,
            Stage::Unopened => {
                // Such a request has waited only if a `Condvar`'s notification queued it.
                let queued = (outcome.wait).map(|wait| writer.buffer.nanoseconds(wait.since));
                ask(writer, call, queued.unwrap_or(now))?
            }
            Stage::Done => return None,
        };
        match outcome.result {
            Ok(()) => writer.grant(index, now, outcome.has_waited),
            Err(error) => writer.fail(index, now, outcome.has_waited, error),
        }
        Some(())
    });
}

/// A hold's entry that has its end. The rest of the work waits until the lock has been handed on.
#[must_use = "the entry stays open until `close`"]
pub(crate) struct Released(Option<OpenIndex>);

impl Released {
    /// Ends the entry of the hold `from`. A downgrade to `to` starts another entry, at `at`. A hold that
    /// has no entry is left alone.
    #[inline]
    pub(crate) fn new(lock: &Tracer, from: Access, to: Option<Access>, at: CallSite) -> Self {
        if !this_thread::has_holds() {
            return Self(None);
        }
        std::hint::cold_path();
        Self(end_hold(lock, from, to, at))
    }

    /// Where the hold was asked for.
    pub(crate) fn asked_at(&self) -> Option<CallSite> {
        let index = self.0?;
        this_thread::with(|writer| Some(writer.buffer.open[index].read_own().key.at()))
    }

    #[inline]
    pub(crate) fn close(self) {
        if let Some(index) = self.0 {
            close(index);
        }
    }
}

#[inline(never)]
fn end_hold(lock: &Tracer, from: Access, to: Option<Access>, at: CallSite) -> Option<OpenIndex> {
    if lock.is_untraced() {
        return None;
    }
    this_thread::with(|writer| {
        let now = writer.buffer.now();
        let ended = writer.end_hold(lock.id(), from, now)?;
        if let Some(to) = to {
            begin_downgraded(writer, Key::new(lock.name(), at, to), lock.id(), now);
        }
        Some(ended)
    })
}

#[cold]
fn begin_downgraded(writer: &mut Writer<'_>, key: Key, lock_id: usize, now: u64) {
    let call = Call {
        key,
        lock_id,
        expedited: false,
        upgrade: false,
    };
    begin_hold(writer, &call, now);
}

#[inline(never)]
fn close(index: OpenIndex) {
    this_thread::with(|writer| {
        writer.close(index);
        Some(())
    });
}
