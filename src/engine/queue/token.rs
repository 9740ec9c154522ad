//! The token that stands for a waiting request.
//!
//! ```text
//!        enqueue_with         grant            enqueue_with returns
//! IDLE ---------------> READER ------> READING --------------------> IDLE
//!      `--------------> WRITER ------> WRITING --------------------> IDLE
//!                         `- withdraw -> WITHDRAWN ----------------> IDLE
//! ```
//!
//! A token is *queued* while it is READER or WRITER. Exactly one [`Entry`] then points at it (I4).
//! Until its entry is pushed, the token's cells belong to its own thread. From the pass that lists it
//! until its grant is published, they belong to whichever thread holds the inner mutex (I5).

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

/// What a token waits for. It does not change while the token is queued.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    pub(crate) claim: Claim,
    pub(crate) rank: Rank,
    /// Whether the request found a conflicting holder when it arrived. One that did not may be
    /// granted by the pass that lists it, and then does not count as having waited.
    pub(crate) found_conflict: bool,
    /// Whether the request may leave the queue without a grant.
    pub(crate) can_fail: bool,
    /// The requesting thread, if the lock records who holds it.
    pub(crate) thread: u32,
}

/// A delegated section. Its real lifetime is that of the call that offers it.
pub(crate) type SectionPtr = NonNull<dyn FnMut()>;

/// The address of a `Batch`. Only that type follows it.
pub(crate) type BatchId = NonNull<()>;

/// Who runs the critical section of a request.
///
/// ```text
///           granted          its caller takes it back
/// Offered ----------> Ready ---------------------------> WithCaller
///                       `----- a helper takes it ------> WithHelper
/// ```
///
/// A caller that finds its grant before the section has become ready runs it too, still `Offered`.
#[derive(Clone, Copy)]
pub(crate) enum Section {
    /// The token's own thread does. A request for a guard starts here, and stays.
    WithCaller,
    /// The request is delegated, and a helper may run its section once it is granted.
    Offered(SectionPtr),
    /// The request is granted, and its token is among the lock's ready sections.
    Ready {
        section: SectionPtr,
        /// The batch whose granter has yet to wake the caller, if it has not done so already.
        unwoken_by: Option<BatchId>,
    },
    /// A helper is running the section, or has run it. It is too late to give up.
    WithHelper,
}

/// The fields that a wait strategy adds to a token. They fall under I5 like the token's own.
pub(crate) trait TokenData: 'static {
    const NEW: Self;

    /// Called by the token's thread before each request.
    fn reset(&self);
}

/// A granter on another CPU fetches each cache line that it uses. In this order those are two, under
/// either strategy.
#[repr(C)]
#[cfg_attr(target_os = "linux", repr(align(64)))]
pub(crate) struct Token<D> {
    status: AtomicU32,
    terms: Cell<Terms>,
    pub(super) ticket: Cell<u64>,
    /// The neighbour in the inbox, or with `previous` the neighbours in a `TokenRing`.
    pub(super) next: Cell<Option<NonNull<Self>>>,
    /// The neighbours in a `TokenList`.
    pub(super) link: LinkedListLink,
    /// The `Batch` that the token is in, if any.
    pub(super) batch: Cell<Option<BatchId>>,
    /// Set with the grant: whether the request had to wait, or only passed through the queue.
    pub(crate) waited: Cell<bool>,
    /// Set by a strategy that lends priority, if it could not lend that of a deadline thread.
    pub(crate) lent_nothing: Cell<bool>,
    /// Whether the token is in a condition variable's list, whose mutex guards this cell.
    pub(crate) awaits_notify: Cell<bool>,
    pub(crate) parker: Parker,
    pub(crate) data: D,
    /// The CPU on which the token's thread last ran, if that has been noted. During a hand-off it is
    /// the CPU that the strategy keeps free for that thread.
    pub(crate) cpu: Cell<Option<u32>>,
    pub(crate) section: Cell<Section>,
    pub(super) previous: Cell<Option<NonNull<Self>>>,
}

impl<D: TokenData> Token<D> {
    pub(crate) const fn new() -> Self {
        Self {
            status: AtomicU32::new(IDLE),
            terms: Cell::new(Terms {
                claim: Claim::Upgrade,
                rank: Rank::Upgrade,
                found_conflict: false,
                can_fail: false,
                thread: 0,
            }),
            ticket: Cell::new(0),
            waited: Cell::new(false),
            lent_nothing: Cell::new(false),
            section: Cell::new(Section::WithCaller),
            cpu: Cell::new(None),
            awaits_notify: Cell::new(false),
            next: Cell::new(None),
            previous: Cell::new(None),
            link: LinkedListLink::new(),
            batch: Cell::new(None),
            parker: Parker::new(),
            data: D::NEW,
        }
    }

    /// Gives `wait` the token's one entry. `wait` puts the entry in a queue, and returns once it
    /// has been granted or withdrawn.
    ///
    /// If `wait` returned or unwound sooner, the queue would keep a dangling pointer. That aborts.
    pub(crate) fn enqueue_with<R>(&self, terms: Terms, wait: impl FnOnce(Entry<D>) -> R) -> R {
        struct AbortIfQueued<'a, D>(&'a Token<D>);

        impl<D> Drop for AbortIfQueued<'_, D> {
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
        self.lent_nothing.set(false);
        self.cpu.set(None);
        self.data.reset();
        let _check = AbortIfQueued(self);
        wait(Entry(NonNull::from(self)))
    }
}

impl<D> Token<D> {
    pub(crate) fn terms(&self) -> Terms {
        self.terms.get()
    }

    /// The request's number in the order of arrival. It is valid under the inner mutex once the
    /// token is listed, and for the token's thread once the request has ended.
    pub(crate) fn ticket(&self) -> u64 {
        self.ticket.get()
    }

    /// Under the inner mutex: whether the token is queued, and is not in a batch to be published.
    /// That includes a delegated request whose section is ready, or is being run by a helper.
    pub(crate) fn is_waiting(&self) -> bool {
        matches!(self.status.load(Relaxed), READER | WRITER) && self.batch.get().is_none()
    }

    pub(crate) fn offers_section(&self) -> bool {
        matches!(self.section.get(), Section::Offered(_))
    }

    /// Whether the grant has been published.
    pub(crate) fn is_granted(&self) -> bool {
        // Acquire pairs with `Entry::grant`.
        matches!(self.status.load(Acquire), READING | WRITING)
    }
}

/// The one handle on a queued token. The token's thread waits until the entry is consumed.
pub(crate) struct Entry<D>(NonNull<Token<D>>);

impl<D> Entry<D> {
    pub(super) fn into_raw(self) -> NonNull<Token<D>> {
        self.0
    }

    /// # Safety
    ///
    /// `token` came from `into_raw`, and is turned back into an entry only once.
    pub(super) unsafe fn from_raw(token: NonNull<Token<D>>) -> Self {
        Self(token)
    }

    /// Publishes the grant. The token's thread may return, and exit, the moment that it sees this.
    pub(crate) fn grant(self) {
        let writes = self.terms().claim.access() == Access::Write;
        // SAFETY: the token is queued, and so alive (I4), until the store below. Only the atomic is
        // borrowed across that store, and nothing is touched after it (I5).
        let status = unsafe { &(*self.0.as_ptr()).status };
        // Release pairs with `Token::is_granted`.
        status.store(if writes { WRITING } else { READING }, Release);
    }

    /// Ends the request without a grant. Only the token's own thread calls this.
    pub(crate) fn withdraw(self) {
        self.status.store(WITHDRAWN, Relaxed);
    }
}

impl<D> Deref for Entry<D> {
    type Target = Token<D>;

    fn deref(&self) -> &Token<D> {
        // SAFETY: `enqueue_with` does not return while an entry exists, so the token is alive (I4).
        unsafe { self.0.as_ref() }
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::*;

    impl TokenData for () {
        const NEW: Self = ();

        fn reset(&self) {}
    }

    #[test]
    fn a_grant_promotes_a_reader_to_reading_and_a_writer_to_writing() {
        for (claim, queued, granted) in [
            (Claim::New(Access::Read), READER, READING),
            (Claim::New(Access::Upgradable), READER, READING),
            (Claim::New(Access::Write), WRITER, WRITING),
            (Claim::Upgrade, WRITER, WRITING),
        ] {
            let token = Token::<()>::new();
            let terms = Terms {
                claim,
                ..token.terms()
            };
            let seen = token.enqueue_with(terms, |entry| {
                let before = token.status.load(Relaxed);
                entry.grant();
                (before, token.status.load(Relaxed))
            });
            assert_eq!(seen, (queued, granted));
        }
    }
}
