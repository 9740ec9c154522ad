//! The *PI waiters*: the tokens whose PI futexes name a thread.
//!
//! They are not found through the wait list, because a waiter stays blocked on its futex after its
//! grant, until the thread that it names unlocks that futex. A thread does not return while its
//! token is a PI waiter, or while it is owed a [`DeferredUnlock`] (I8).
//!
//! Every pass searches the lock's list of PI waiters, so that list has to stay short in a long
//! queue. A token that names a waiter is therefore kept in a list in that waiter's token, as its
//! *follower*. It moves to the lock's list only when that waiter leaves the queue or is bypassed.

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

/// The first token of a singly linked list of PI waiters.
type List = Option<NonNull<Token>>;

/// What the strategy keeps in each token.
pub(crate) struct PiWaiter {
    pub(super) futex: PiFutex,
    /// The thread that the token names while it is a PI waiter, and otherwise zero.
    owner: Cell<u32>,
    /// The next token in the same list of PI waiters.
    next: Cell<List>,
    /// The waiter whose follower the token is. It is `None` in the lock's list, and in no list.
    leader: Cell<Option<NonNull<Token>>>,
    followers: Cell<List>,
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
        leader: Cell::new(None),
        followers: Cell::new(None),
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
    /// The thread that the token names, if it is a PI waiter. This may be read under the inner
    /// mutex, and by the token's thread once its wait on `futex` has succeeded.
    pub(crate) fn owner(&self) -> Option<u32> {
        Some(self.owner.get()).filter(|&thread| thread != 0)
    }

    /// For the token's thread, `me`, under the inner mutex: whether another thread has yet to make a
    /// deferred unlock of `futex`.
    pub(super) fn is_owed_an_unlock(&self, me: u32) -> bool {
        let is_owed = self.unlock_was_deferred.get() && !self.futex.is_unlocked(me);
        self.unlock_was_deferred.set(is_owed);
        is_owed
    }

    /// For the token's thread, `me`, once the token is granted and off the list: waits until no
    /// other thread will touch it.
    pub(super) fn wait_for_deferred_unlock(&self, me: u32) {
        if self.unlock_was_deferred.get() {
            self.futex.wait_until_unlocked(me);
        }
    }
}

/// The PI futex of a waiter, which its owner unlocks just after the inner mutex.
///
/// The woken thread often pre-empts its waker. If the waker still had the inner mutex, the woken
/// thread's next pass would block on it, and cost two more context switches. The waker does not need
/// that mutex to be lent a priority, since the waiter is blocked on a futex that names it.
///
/// The waiter cannot leave before this unlock, so it must be granted or be unable to give up.
#[must_use]
pub(crate) struct DeferredUnlock(NonNull<PiFutex>);

impl DeferredUnlock {
    pub(super) fn unlock(self, me: u32) {
        // SAFETY: the token's thread does not return until this futex is unlocked (I8).
        unsafe { self.0.as_ref() }.unlock(me);
    }
}

/// The lock's list of PI waiters, through which the lists of followers are changed too.
pub(crate) struct PiWaiters(List);

// SAFETY: the cells of the tokens are used only through `&mut self`, under the inner mutex.
unsafe impl Send for PiWaiters {}

impl PiWaiters {
    pub(crate) const fn new() -> Self {
        Self(None)
    }

    #[cfg(all(test, feature = "_internal", not(fifo_rwlock_loom)))]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Makes `token` name the thread `owner`, through `relay` if there is one. `leader` is the
    /// token of that thread, if it is named as a waiter.
    ///
    /// # Safety
    ///
    /// `token` is no PI waiter, and stays in place until `remove` or `unlock` has taken it off its
    /// list. If `unlock` has, it also stays until `wait_for_deferred_unlock` returns. `leader` stays
    /// in place until it has been passed to `take_followers_of`.
    pub(crate) unsafe fn add(
        &mut self,
        token: &Token,
        owner: u32,
        leader: Option<&Token>,
        relay: Option<&'static Relay>,
    ) {
        token.data.relay.set(relay);
        token.data.futex.set_owner(owner);
        token.data.owner.set(owner);
        token.data.leader.set(leader.map(NonNull::from));
        let first = Some(NonNull::from(token));
        token.data.next.set(match leader {
            Some(leader) => leader.data.followers.replace(first),
            None => std::mem::replace(&mut self.0, first),
        });
    }

    /// Moves the followers of `leader` to the lock's list, where `unlock` finds them.
    pub(crate) fn take_followers_of(&mut self, leader: &Token) {
        let mut cursor = leader.data.followers.replace(None);
        while let Some(pointer) = cursor {
            // SAFETY: a PI waiter is alive (I8).
            let follower = unsafe { &pointer.as_ref().data };
            follower.leader.set(None);
            cursor = follower.next.replace(self.0.replace(pointer));
        }
    }

    /// Takes the calling thread's `token` off its list, if it is on one, and gives its relay back.
    pub(crate) fn remove(&mut self, token: &Token) {
        let without_it = |list| extract(list, |other| ptr::eq(other, token), |_| ());
        if let Some(leader) = token.data.leader.replace(None) {
            // SAFETY: a leader stays in place for as long as it has followers (`add`).
            let followers = unsafe { &leader.as_ref().data.followers };
            followers.set(without_it(followers.get()));
        } else if token.data.owner().is_some() {
            self.0 = without_it(self.0);
        }
        if let Some(relay) = token.data.relay.replace(None) {
            relay.put_back();
        }
    }

    /// Unlocks the futex of each token in the lock's list that names the calling thread, `me`,
    /// unless it `still_waits` for that thread. It may leave one to the caller, to unlock after the
    /// inner mutex.
    pub(crate) fn unlock(
        &mut self,
        me: u32,
        still_waits: impl Fn(&Token) -> bool,
    ) -> Option<DeferredUnlock> {
        let is_due = |token: &Token| token.data.owner.get() == me && !still_waits(token);
        let mut deferred = None;
        self.0 = extract(self.0, is_due, |pointer| {
            // SAFETY: the token is alive until its futex is unlocked (I8). It may be freed during
            // that call, which is why the call gets a reference only to the atomic, for which Rust
            // allows that, and none to the token around it.
            let token = unsafe { pointer.as_ref() };
            let futex = &token.data.futex;
            if let Some(relay) = token.data.relay.get() {
                relay.unlock(me);
            } else if deferred.is_some() || (token.is_waiting() && token.terms().can_fail) {
                futex.unlock(me);
            } else if !futex.unlock_without_the_kernel(me) {
                token.data.unlock_was_deferred.set(true);
                deferred = Some(DeferredUnlock(NonNull::from(futex)));
            }
        });
        deferred
    }
}

/// Under the inner mutex: takes each `chosen` token off `list`, and then calls `last_use` with it.
/// Returns what is left of the list.
fn extract(
    mut list: List,
    chosen: impl Fn(&Token) -> bool,
    mut last_use: impl FnMut(NonNull<Token>),
) -> List {
    let mut kept = None::<&Token>;
    let mut cursor = list;
    while let Some(pointer) = cursor {
        // SAFETY: a PI waiter is alive, and stays so until `last_use` (I8).
        let token = unsafe { pointer.as_ref() };
        cursor = token.data.next.get();
        if !chosen(token) {
            kept = Some(token);
            continue;
        }
        match kept {
            Some(kept) => kept.data.next.set(cursor),
            None => list = cursor,
        }
        token.data.owner.set(0);
        last_use(pointer);
    }
    list
}
