//! What happens under the mutex: arrivals join the list, and grants are made from its head.

use super::Engine;
use super::wakes::Wakes;
use crate::engine::admission::{Claim, Rank, admit};
use crate::engine::queue::{Terms, Token, WaitList};
use crate::engine::state::Holders;
use crate::sys::{Condvar, MutexGuard};
use crate::values::Access;
use crate::values::Error;
use std::time::Instant;

/// The mutex, held, with the queue settled: its head cannot be granted (I3).
pub(super) struct Monitor<'a, 'w> {
    engine: &'a Engine,
    pub(super) list: MutexGuard<'a, WaitList>,
    wakes: &'w mut Wakes<'a>,
    /// The holders when the word was closed, plus the grants since. Some may have left (I2).
    holders: Holders,
}

impl Engine {
    /// Takes the mutex, settles the queue and runs `visit`. Wakes whoever was granted once the
    /// mutex is dropped.
    pub(super) fn settled<R>(&self, visit: impl FnOnce(Monitor<'_, '_>) -> R) -> R {
        self.closed(|monitor: Monitor<'_, '_>| {
            monitor.reopen_if_empty();
            visit(monitor)
        })
    }

    /// As `settled`, for a caller that only looks. It has no place in line, so nobody may be left
    /// waiting for it to run: it sends its wake-ups while the mutex can still lend it a priority.
    pub(super) fn observed<R>(&self, look: impl FnOnce(&mut WaitList, Holders) -> R) -> R {
        self.settled(|mut monitor: Monitor<'_, '_>| {
            let result: R = look(&mut monitor.list, monitor.holders);
            monitor.wakes.send();
            result
        })
    }

    /// Grants a request without a token, if it would be the head and is admitted. It sends its
    /// wake-ups as `observed` does.
    pub(super) fn poll_queue(&self, terms: Terms, failure: Error) -> Result<(), Error> {
        self.closed(|mut monitor: Monitor<'_, '_>| {
            let is_first: bool = monitor.list.ahead_of(terms.rank).next().is_none();
            let granted: bool = is_first && monitor.count_in(terms.claim);
            monitor.reopen_if_empty();
            monitor.wakes.send();
            if granted {
                Ok(())
            } else if holds_back_any(terms, monitor.list.ahead_of(terms.rank)) {
                Err(Error::WouldDeadlock)
            } else {
                Err(failure)
            }
        })
    }

    /// `visit` finds the word closed, and has to reopen it if nobody waits.
    fn closed<R>(&self, visit: impl FnOnce(Monitor<'_, '_>) -> R) -> R {
        let mut wakes = Wakes::default();
        let list = self.list.lock();
        // The holders are read before the inbox, so a request that arrived before a release is
        // in the list by the time that release is acted on (I6).
        let word = self.state.close();
        let mut monitor = Monitor {
            engine: self,
            list,
            wakes: &mut wakes,
            holders: word.holders(),
        };
        let arrivals: u64 = if word.has_arrivals() {
            monitor.drain()
        } else {
            0
        };
        monitor.settle(arrivals);
        let result: R = visit(monitor);
        wakes.send();
        result
    }

    fn condvar(&self, token: &Token) -> &Condvar {
        match token.terms().claim.access() {
            Access::Read | Access::Upgradable => &self.readers,
            Access::Write => &self.writers,
        }
    }

    fn notify<'a>(&'a self, token: &Token, wakes: &mut Wakes<'a>) {
        if let Some(wake) = self.condvar(token).notify(&token.sleeper) {
            wakes.add(wake);
        }
    }
}

impl Monitor<'_, '_> {
    /// Moves the inbox to the list, and says how many tokens that was.
    fn drain(&mut self) -> u64 {
        let mut arrivals: u64 = 0;
        for entry in self.engine.inbox.drain() {
            arrivals += 1;
            let held_back: bool = entry.terms().held_back;
            self.list.push(entry);
            if held_back {
                self.list.note_peak();
            }
        }
        arrivals
    }

    /// Grants from the head of the list for as long as admission allows. The last `arrivals` tokens
    /// to be pushed have not been through this before.
    fn settle(&mut self, arrivals: u64) {
        let before: usize = self.list.len();
        let mut waited: bool = false;
        while let Some(claim) = self.list.head().map(|head: &Token| head.terms().claim)
            && self.count_in(claim)
            && let Some(entry) = self.list.pop()
        {
            // Whoever stands behind a request that has waited has waited too.
            waited |= entry.terms().held_back || self.list.pushes_since(&entry) >= arrivals;
            entry.waited.set(waited);
            self.engine.notify(&entry, self.wakes);
            self.engine.pace.granted(entry.cpu.get());
            entry.grant();
        }
        self.list.note_peak();
        if self.list.len() != before
            && self.engine.pace.wakes_ahead(&self.list)
            && let Some(next) = self.list.head()
        {
            self.engine.notify(next, self.wakes);
        }
    }

    fn count_in(&mut self, claim: Claim) -> bool {
        let Some(after) = admit(self.holders, claim) else {
            return false;
        };
        self.engine.state.count_in(self.holders, after);
        self.holders = after;
        true
    }

    fn reopen_if_empty(&self) {
        if self.list.len() == 0 {
            self.engine.state.reopen();
        }
    }

    /// Whether a waiter ahead of `token` is itself waiting for the token's owner.
    pub(super) fn is_behind_own(&self, token: &Token) -> bool {
        holds_back_any(token.terms(), self.list.before(token))
    }

    /// Wakes any waiter that `token` has overtaken and has to wait for, so that it is refused.
    pub(super) fn wake_the_doomed(&mut self, token: &Token) {
        let Terms {
            claim, rank, own, ..
        } = token.terms();
        if own.is_some() && rank != Rank::Ordinary {
            let behind = self.list.iter().skip(self.list.before(token).count() + 1);
            for doomed in behind.filter(|other| other.terms().holds_back(claim)) {
                self.engine.notify(doomed, self.wakes);
            }
        }
    }

    /// Takes `token` out of the queue, and admits whoever it was holding back.
    ///
    /// # Safety
    ///
    /// `token` is the caller's own, was pushed and announced on this engine before the mutex was
    /// taken, and has not been granted.
    pub(super) unsafe fn withdraw(mut self, token: &Token) {
        // SAFETY: every announced token has been drained into the list (I6), and only a grant or
        // its owner takes one out.
        let entry = unsafe { self.list.remove(token) };
        self.engine.condvar(token).forget(&token.sleeper);
        entry.withdraw();
        self.settle(0);
        self.reopen_if_empty();
    }

    /// Drops the mutex and sleeps until `token` is notified or `deadline` passes. Returns false
    /// without sleeping if there are others to wake first.
    pub(super) fn sleep(self, token: &Token, deadline: Option<Instant>) -> bool {
        let may_sleep: bool = self.wakes.is_empty();
        if may_sleep {
            let condvar: &Condvar = self.engine.condvar(token);
            condvar.wait(self.list, &token.sleeper, deadline);
        }
        may_sleep
    }
}

/// Whether one of `waiters` has to wait for something that the maker of `terms` holds.
fn holds_back_any<'t>(terms: Terms, mut waiters: impl Iterator<Item = &'t Token>) -> bool {
    terms.own.is_some() && waiters.any(|waiter| terms.holds_back(waiter.terms().claim))
}
