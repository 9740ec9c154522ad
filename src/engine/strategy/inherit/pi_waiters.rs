//! The list of *PI waiters*: the tokens whose PI futexes name a thread.
//!
//! This is not the wait list, because a waiter stays blocked on its futex after its grant, until the
//! thread that it names unlocks that futex. A thread does not return while its token is here, or
//! while it is owed a [`DeferredUnlock`] (I8).

use crate::engine::queue::{self, TokenData};
use crate::sys::{Cell, Class, PiFutex, Relay};
use std::ptr::{self, NonNull};

pub(crate) type Token = queue::Token<PiWaiter>;

/// The class of a thread that has never had to sleep. Its first untimed request does not spin.
const ASSUMED_CLASS: Class = cfg_select! {
    // Most threads of a model wait only once, and the models should cover the spin.
    all(test, fifo_rwlock_loom) => Class::TimeSharing,
    _ => Class::FixedPriority,
};

/// Whether a waiter passes on the priority that the waiters behind it lend to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Link {
    /// It does, or it will within a short time that no less urgent thread can prolong.
    Sound,
    /// It is parked until a timer that may be late, but no real-time waiter is behind it.
    Weak,
    /// It is parked, and the waiters behind it name a thread beyond it.
    Bypassed,
}

/// What the strategy keeps in each token.
pub(crate) struct PiWaiter {
    pub(super) futex: PiFutex,
    /// The thread that the token names while it is in the list, and otherwise zero.
    owner: Cell<u32>,
    next: Cell<Option<NonNull<Token>>>,
    /// The relay that the waiter has taken. The relay's futex then stands in for `futex`.
    relay: Cell<Option<&'static Relay>>,
    /// The token left the list as a `DeferredUnlock`, so its futex may still be locked.
    unlock_was_deferred: Cell<bool>,
    pub(super) link: Cell<Link>,
    pub(super) is_real_time: Cell<bool>,
    /// The thread's class when it last had to sleep. This outlasts the request.
    pub(super) last_class: Cell<Class>,
}

impl TokenData for PiWaiter {
    const NEW: Self = Self {
        futex: PiFutex::new(),
        owner: Cell::new(0),
        next: Cell::new(None),
        relay: Cell::new(None),
        unlock_was_deferred: Cell::new(false),
        link: Cell::new(Link::Sound),
        is_real_time: Cell::new(false),
        last_class: Cell::new(ASSUMED_CLASS),
    };

    fn reset(&self) {
        self.unlock_was_deferred.set(false);
        self.link.set(Link::Sound);
        self.is_real_time.set(false);
    }
}

impl PiWaiter {
    /// The thread that the token names, if it is in the list. This may be read under the inner
    /// mutex, and by the token's thread once its wait on `futex` has succeeded.
    pub(crate) fn owner(&self) -> Option<u32> {
        Some(self.owner.get()).filter(|&thread| thread != 0)
    }

    /// For the token's thread, `me`, once the token is granted and off the list: waits until no
    /// other thread will touch it.
    pub(super) fn wait_for_deferred_unlock(&self, me: u32) {
        if self.unlock_was_deferred.get() {
            self.futex.wait_until_unlocked(me);
        }
    }
}

/// The PI futex of a granted waiter, which its owner unlocks just after the inner mutex.
///
/// The woken thread often pre-empts its waker. If the waker still had the inner mutex, the woken
/// thread's release would block on it, and cost two more context switches. The waker does not need
/// that mutex to be lent a priority, since the waiter is blocked on a futex that names it.
#[must_use]
pub(crate) struct DeferredUnlock(NonNull<PiFutex>);

impl DeferredUnlock {
    pub(super) fn unlock(self, me: u32) {
        // SAFETY: the token's thread does not return until this futex is unlocked (I8).
        unsafe { self.0.as_ref() }.unlock(me);
    }
}

pub(crate) struct PiWaiters(Option<NonNull<Token>>);

// SAFETY: the cells of the tokens are used only through `&mut self`, under the inner mutex.
unsafe impl Send for PiWaiters {}

impl PiWaiters {
    pub(crate) const fn new() -> Self {
        Self(None)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Makes `token` name the thread `owner`, through `relay` if there is one.
    ///
    /// # Safety
    ///
    /// `token` is in no list of PI waiters, and stays in place until `remove` or `unlock` has taken
    /// it off this one. If `unlock` has, it also stays until `wait_for_deferred_unlock` returns.
    pub(crate) unsafe fn add(&mut self, token: &Token, owner: u32, relay: Option<&'static Relay>) {
        token.data.relay.set(relay);
        token.data.futex.set_owner(owner);
        token.data.owner.set(owner);
        token.data.next.set(self.0.replace(NonNull::from(token)));
    }

    /// Takes the calling thread's `token` off the list, if it is on it, and gives its relay back.
    pub(crate) fn remove(&mut self, token: &Token) {
        if token.data.owner().is_some() {
            self.extract(|other| ptr::eq(other, token), |_| ());
        }
        if let Some(relay) = token.data.relay.replace(None) {
            relay.put_back();
        }
    }

    /// Unlocks the futex of each token that names the calling thread, `me`, unless it `still_waits`
    /// for that thread. It may leave one to the caller, to unlock after the inner mutex.
    pub(crate) fn unlock(
        &mut self,
        me: u32,
        still_waits: impl Fn(&Token) -> bool,
    ) -> Option<DeferredUnlock> {
        let is_due = |token: &Token| token.data.owner.get() == me && !still_waits(token);
        let mut deferred = None;
        self.extract(is_due, |pointer| {
            // SAFETY: the token is alive until its futex is unlocked (I8). It may be freed during
            // that call, which is why the call gets a reference only to the atomic, for which Rust
            // allows that, and none to the token around it.
            let token = unsafe { pointer.as_ref() };
            let futex = &token.data.futex;
            if let Some(relay) = token.data.relay.get() {
                relay.unlock(me);
            } else if deferred.is_some() || token.is_waiting() {
                futex.unlock(me);
            } else if !futex.unlock_without_the_kernel(me) {
                token.data.unlock_was_deferred.set(true);
                deferred = Some(DeferredUnlock(NonNull::from(futex)));
            }
        });
        deferred
    }

    /// Takes each `chosen` token off the list, and then calls `last_use` with it.
    fn extract(
        &mut self,
        chosen: impl Fn(&Token) -> bool,
        mut last_use: impl FnMut(NonNull<Token>),
    ) {
        let mut kept = None::<&Token>;
        let mut cursor = self.0;
        while let Some(pointer) = cursor {
            // SAFETY: a token in this list is alive, and stays so until `last_use` (I8).
            let token = unsafe { pointer.as_ref() };
            cursor = token.data.next.get();
            if !chosen(token) {
                kept = Some(token);
                continue;
            }
            match kept {
                Some(kept) => kept.data.next.set(cursor),
                None => self.0 = cursor,
            }
            token.data.owner.set(0);
            last_use(pointer);
        }
    }
}
