//! A release or a downgrade, and the pass that hands the lock on.

#![forbid(unsafe_code)]

use super::holds::{Holds, Released};
use super::lock::Engine;
use super::strategy::WaitStrategy;
use crate::values::Access;

impl<S: WaitStrategy> Engine<S> {
    /// Releases the hold `from`, or downgrades it to `to`, and grants the waiters that this admits.
    #[inline]
    pub(crate) fn release(&self, from: Access, to: Option<Access>) {
        if self.holds.release(&self.state, from, to) == Released::NeedsPass {
            self.release_in_a_pass(from, to);
        }
    }

    #[cold]
    #[inline(never)]
    fn release_in_a_pass(&self, from: Access, to: Option<Access>) {
        self.with_pass(None, |pass| {
            pass.word = self.holds.finish_release(pass.word, from, to);
            pass.grant_waiters();
        });
    }
}
