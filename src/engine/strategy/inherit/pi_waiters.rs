//! The tokens whose owners are lending their priority, each to one thread that it names.
//!
//! This is apart from the wait list, because a lender stays asleep after its grant until the thread
//! that it names wakes it. Its owner does not leave while the token is in here (I8).

use crate::engine::queue::Token;
use crate::sys::{Cell, PiFutex, Relay};
use std::ptr::{self, NonNull};

/// Whether a waiter passes on the priority that is lent to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Link {
    /// It does, or will within a short time that no less urgent thread can prolong.
    Sound,
    /// It is parked until a timer that may be late, and no real-time waiter is behind it.
    Weak,
    /// It is parked, and the waiters behind it name a thread beyond it.
    Bypassed,
}

/// A token's part in this.
pub(crate) struct PiWaiter {
    pub(crate) loan: PiFutex,
    /// The owner while the token is among the pi_waiters, and otherwise zero.
    names: Cell<u32>,
    next: Cell<Option<NonNull<Token>>>,
    /// The relay that the waiter has taken, whose PI futex then stands in for `loan`.
    relay: Cell<Option<&'static Relay>>,
    pub(crate) link: Cell<Link>,
    pub(crate) is_real_time: Cell<bool>,
}

impl PiWaiter {
    pub(crate) const fn new() -> Self {
        Self {
            loan: PiFutex::new(),
            names: Cell::new(0),
            next: Cell::new(None),
            relay: Cell::new(None),
            link: Cell::new(Link::Sound),
            is_real_time: Cell::new(false),
        }
    }

    pub(crate) fn reset(&self) {
        self.link.set(Link::Sound);
        self.is_real_time.set(false);
    }

    /// Valid under the mutex, and for the owner once its wait on the loan has succeeded.
    pub(crate) fn owner(&self) -> Option<u32> {
        Some(self.names.get()).filter(|&thread| thread != 0)
    }
}

pub(crate) struct PiWaiters(Option<NonNull<Token>>);

// SAFETY: the cells of the tokens are used only through `&mut self`, under the mutex.
unsafe impl Send for PiWaiters {}

impl PiWaiters {
    pub(crate) const fn new() -> Self {
        Self(None)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// # Safety
    ///
    /// `token` is not among any pi_waiters, and stays in place until it has been removed or repaid.
    pub(crate) unsafe fn add(&mut self, token: &Token, owner: u32, relay: Option<&'static Relay>) {
        token.lender.relay.set(relay);
        token.lender.loan.offer(owner);
        token.lender.names.set(owner);
        token.lender.next.set(self.0.replace(NonNull::from(token)));
    }

    pub(crate) fn remove(&mut self, token: &Token) {
        if token.lender.owner().is_some() {
            self.extract(|other| ptr::eq(other, token), |_| ());
        }
        if let Some(relay) = token.lender.relay.replace(None) {
            relay.put_back();
        }
    }

    /// WakeList those that name the calling thread, `me`, unless they `still_wait` for it.
    pub(crate) fn unlock(&mut self, me: u32, still_wait: impl Fn(&Token) -> bool) {
        let is_due = |token: &Token| token.lender.names.get() == me && !still_wait(token);
        self.extract(is_due, |lender| match lender.relay.get() {
            Some(relay) => relay.unlock(me),
            None => lender.loan.unlock(me),
        });
    }

    /// Unlinks each `chosen` token, and touches it no more once `end` has unlocked its futex.
    fn extract(&mut self, chosen: impl Fn(&Token) -> bool, end: impl Fn(&PiWaiter)) {
        let mut kept = None::<&Token>;
        let mut cursor = self.0;
        while let Some(pointer) = cursor {
            // SAFETY: a token in here is alive (I8), and its owner cannot leave before `end`.
            let token = unsafe { pointer.as_ref() };
            cursor = token.lender.next.get();
            if !chosen(token) {
                kept = Some(token);
                continue;
            }
            match kept {
                Some(kept) => kept.lender.next.set(cursor),
                None => self.0 = cursor,
            }
            token.lender.names.set(0);
            end(&token.lender);
        }
    }
}
