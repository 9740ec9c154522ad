//! The token that stands for a thread in the queue.
//!
//! A thread waits for one lock at a time, so one thread-local token serves all of its requests:
//!
//! ```text
//!          lend             grant             lend returns
//! IDLE ----------> READER ---------> READING --------------> IDLE
//!      `---------> WRITER ---------> WRITING --------------> IDLE
//!                    `-- withdraw --> WITHDRAWN -----------> IDLE
//! ```
//!
//! While it is READER or WRITER the token is *on loan*: exactly one [`Entry`] points at it, and
//! whoever has that entry has the token's cells (invariants I4 and I5 of the engine).

use super::batch::Batch;
use crate::engine::admission::{Claim, Rank};
use crate::sys::{self, AtomicU32, Cell, Parker};
use crate::values::Access;
use intrusive_collections::LinkedListLink;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const IDLE: u32 = 0;
const READER: u32 = 1;
const WRITER: u32 = 2;
const READING: u32 = 3;
const WRITING: u32 = 4;
const WITHDRAWN: u32 = 5;

sys::per_thread!(static TOKEN: Token = Token::new());

/// What a token waits for.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    pub(crate) claim: Claim,
    pub(crate) rank: Rank,
    /// The request found a conflicting holder. One that did not may pass through without waiting.
    pub(crate) found_conflict: bool,
    /// The requester, if the lock records who holds it.
    pub(crate) thread: u32,
}

pub(crate) struct Token {
    status: AtomicU32,
    terms: Cell<Terms>,
    pub(super) ticket: Cell<u64>,
    /// Set with the grant: whether the request had to wait, or only passed through the queue.
    pub(crate) waited: Cell<bool>,
    /// Whether the owner is waiting for a notification, under the mutex of its condition variable.
    pub(crate) unnotified: Cell<bool>,
    /// Whether the owner may be woken before its turn.
    pub(crate) wants_early_wake: Cell<bool>,
    /// Where the owner last ran, once it has had to choose how to wait.
    pub(crate) cpu: Cell<Option<u32>>,
    /// The neighbour in the inbox.
    pub(super) next: Cell<Option<NonNull<Token>>>,
    /// The neighbours in a lane.
    pub(super) link: LinkedListLink,
    /// The batch whose lane that is, if it is one's.
    pub(super) batch: Cell<Option<NonNull<Batch>>>,
    pub(crate) parker: Parker,
    #[cfg(target_os = "linux")]
    pub(crate) lender: super::super::strategy::inherit::pi_waiters::PiWaiter,
}

impl Token {
    pub(crate) const fn new() -> Self {
        Self {
            status: AtomicU32::new(IDLE),
            terms: Cell::new(Terms {
                claim: Claim::Upgrade,
                rank: Rank::Upgrade,
                found_conflict: false,
                thread: 0,
            }),
            ticket: Cell::new(0),
            waited: Cell::new(false),
            unnotified: Cell::new(false),
            wants_early_wake: Cell::new(false),
            cpu: Cell::new(None),
            next: Cell::new(None),
            link: LinkedListLink::new(),
            batch: Cell::new(None),
            parker: Parker::new(),
            #[cfg(target_os = "linux")]
            lender: super::super::strategy::inherit::pi_waiters::PiWaiter::new(),
        }
    }

    /// Runs `work` with this thread's token, or with a `spare` on the stack. A spare leaves the
    /// thread free to wait for another lock meanwhile.
    pub(crate) fn with<R>(spare: bool, work: impl FnOnce(&Self) -> R) -> R {
        if spare {
            work(&Self::new())
        } else {
            TOKEN.with(work)
        }
    }

    /// Lends the token to `wait`, which must see the entry granted or withdrawn.
    ///
    /// Returning or unwinding before that would leave a dangling entry, so it aborts.
    pub(crate) fn enqueue_with<R>(&self, terms: Terms, wait: impl FnOnce(Entry) -> R) -> R {
        struct Lent<'a>(&'a Token);

        impl Drop for Lent<'_> {
            fn drop(&mut self) {
                if matches!(self.0.status.load(Relaxed), READER | WRITER) {
                    sys::fatal(format_args!("a request ended while it was still queued"));
                }
                self.0.parker.reset();
                self.0.status.store(IDLE, Relaxed);
            }
        }

        if self.status.load(Relaxed) != IDLE {
            sys::fatal(format_args!(
                "a signal handler asked for a lock while its thread was waiting for one"
            ));
        }
        let writes = terms.claim.access() == Access::Write;
        let status = if writes { WRITER } else { READER };
        self.status.store(status, Relaxed);
        self.terms.set(terms);
        self.wants_early_wake.set(false);
        self.cpu.set(None);
        #[cfg(target_os = "linux")]
        self.lender.reset();
        let _lent = Lent(self);
        wait(Entry(NonNull::from(self)))
    }

    pub(crate) fn terms(&self) -> Terms {
        self.terms.get()
    }

    /// Valid under the mutex once the token is in the list, and for the owner after the loan.
    pub(crate) fn ticket(&self) -> u64 {
        self.ticket.get()
    }

    /// Under the mutex: whether the request has been neither counted in nor withdrawn.
    pub(crate) fn is_waiting(&self) -> bool {
        matches!(self.status.load(Relaxed), READER | WRITER) && self.batch.get().is_none()
    }

    pub(crate) fn is_granted(&self) -> bool {
        // Acquire pairs with `Entry::grant`.
        matches!(self.status.load(Acquire), READING | WRITING)
    }
}

/// The queue's handle on a token that is on loan. Its owner waits until this is consumed.
pub(crate) struct Entry(NonNull<Token>);

impl Entry {
    pub(super) fn into_raw(self) -> NonNull<Token> {
        self.0
    }

    /// # Safety
    ///
    /// `token` came from `into_raw`, and is turned back into an entry only once.
    pub(super) unsafe fn from_raw(token: NonNull<Token>) -> Self {
        Self(token)
    }

    /// Tells the owner that it holds the lock. The owner may exit the moment that it sees this.
    pub(crate) fn grant(self) {
        let writes = self.terms().claim.access() == Access::Write;
        // SAFETY: the token is on loan (I4) until the store below. Only the atomic is borrowed
        // across that store, and nothing is touched after it (I5).
        let status = unsafe { &(*self.0.as_ptr()).status };
        // Release pairs with `Token::is_granted`.
        status.store(if writes { WRITING } else { READING }, Release);
    }

    /// Ends the loan without a grant. Only the owner does this.
    pub(crate) fn withdraw(self) {
        self.status.store(WITHDRAWN, Relaxed);
    }
}

impl Deref for Entry {
    type Target = Token;

    fn deref(&self) -> &Token {
        // SAFETY: `lend` does not return while an entry exists, so the token is alive (I4).
        unsafe { self.0.as_ref() }
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_grant_promotes_a_reader_to_reading_and_a_writer_to_writing() {
        for (claim, lent, granted) in [
            (Claim::New(Access::Read), READER, READING),
            (Claim::New(Access::Upgradable), READER, READING),
            (Claim::New(Access::Write), WRITER, WRITING),
            (Claim::Upgrade, WRITER, WRITING),
        ] {
            let terms = Terms {
                claim,
                ..Token::new().terms()
            };
            let token = Token::new();
            let seen = token.enqueue_with(terms, |entry| {
                let before = token.status.load(Relaxed);
                entry.grant();
                (before, token.status.load(Relaxed))
            });
            assert_eq!(seen, (lent, granted));
        }
    }
}
