//! Helping: one waiter runs the critical section of another.
//!
//! With more threads than CPUs, most grants go to a thread that is not running, and each then costs
//! a context switch. A delegated request avoids that by offering its section in its token. When it
//! is granted the section becomes *ready*, and its caller is woken. Whichever comes first then takes
//! it, under the inner mutex:
//!
//! - the *caller*, which runs it and releases the hold, as it would with a guard; or
//! - a *helper*, which is a thread whose own delegated request waits behind it. The helper runs the
//!   section, releases the hold, and only then publishes the grant, which lets the caller return.
//!
//! A helper takes only a section that its own request has to wait for anyway. So helping does not
//! lengthen its wait, and its own request cannot be granted while the section runs.

use super::admission::conflicts;
use super::lock::Engine;
use super::options::WaitOptions;
use super::pass::Pass;
use super::queue::{Entry, SectionPtr, Token};
use super::strategy::{TokenOf, WaitStrategy};
use crate::sys;
use std::cell::Cell;

sys::per_thread!(static IS_HELPING: Cell<bool> = Cell::new(false));

/// A ready section that the calling thread has taken, and now has to run.
pub(super) struct TakenSection<D>(Entry<D>, SectionPtr);

/// Whether the calling thread, whose delegated request has `options`, may run another's section.
///
/// A helper cannot give up in the middle of a section. A section that ran on a thread that is
/// unwinding would see `thread::panicking`, and could abort the process by panicking too. And if a
/// thread helped while it was helping, sections would pile up on its stack without limit.
pub(super) fn may_help(options: &WaitOptions<'_>) -> bool {
    let waits_for_ever = !options.has_time_limit && options.cancellation.is_none();
    waits_for_ever && !std::thread::panicking() && !IS_HELPING.with(Cell::get)
}

impl<S: WaitStrategy> Engine<S> {
    /// Takes the oldest ready section, if the listed token `own` cannot be granted before it ends.
    pub(super) fn take_a_section_ahead(
        &self,
        pass: &mut Pass<'_, S>,
        own: &TokenOf<S>,
    ) -> Option<TakenSection<S::TokenData>> {
        // A read does not conflict with a ready read, but it may be behind a write that does. That
        // counts only if the write cannot time out or be cancelled, and so let the read through.
        let head = pass.inner.list.head().map(Token::terms);
        let blocked = [Some(own.terms()), head.filter(|head| !head.can_fail)];
        let (entry, section) = pass.inner.ready.take_oldest_if(|ready| {
            let hold = ready.terms().claim.access().hold();
            (blocked.iter().flatten()).any(|terms| conflicts(hold, terms.claim))
        })?;
        // The section's caller no longer needs a CPU for the lock to move on.
        self.strategy.end_hand_off(&entry);
        Some(TakenSection(entry, section))
    }

    /// Runs another thread's section, releases its hold, and lets that thread return.
    ///
    /// # Safety
    ///
    /// The section was taken from this lock's ready sections.
    pub(super) unsafe fn help(&self, TakenSection(entry, mut section): TakenSection<S::TokenData>) {
        let (access, process) = (entry.terms().claim.access(), sys::process_id());
        IS_HELPING.with(|is_helping| is_helping.set(true));
        // SAFETY: the section's caller lent it to `delegate`, and stays there until `entry` is
        // consumed (I4). Its hold is in the state word (I1), and only this thread has the pointer.
        unsafe { section.as_mut()() };
        IS_HELPING.with(|is_helping| is_helping.set(false));
        if process != sys::process_id() {
            sys::fatal(format_args!(
                "a delegated section returned in the child of a fork, which has lost its caller"
            ));
        }
        self.state.release(access, None);
        // This pass is also the one that the release calls for (I3).
        self.with_pass(None, |pass| {
            self.strategy.wake(&entry, pass.wakes);
            // The grant also publishes whatever the section wrote for its caller.
            self.publish_one(&mut pass.inner, entry);
        });
    }
}
