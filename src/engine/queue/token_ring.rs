//! A first-in, first-out list of queued tokens that takes only one pointer in the lock.
//!
//! It is circular and doubly linked, so every change is O(1). `TokenList` would do the same with two
//! pointers, for which the plain lock has no room (see `Engine`).

use super::token::{Entry, Token};
use std::ptr::NonNull;

/// It points at the oldest token, and owns the entries of all. Dropping it touches no token.
pub(crate) struct TokenRing<D>(Option<NonNull<Token<D>>>);

// SAFETY: the ring has the entries of its tokens, and with them the sole use of their cells (I5).
// The mutex around the ring orders the threads that use it in turn.
unsafe impl<D> Send for TokenRing<D> {}

impl<D> TokenRing<D> {
    pub(crate) const fn new() -> Self {
        Self(None)
    }

    pub(crate) fn front(&self) -> Option<&Token<D>> {
        // SAFETY: a token in the ring is queued, and so is alive (I4).
        self.0.map(|oldest| unsafe { oldest.as_ref() })
    }

    /// From the oldest token to the newest.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Token<D>> {
        std::iter::successors(self.front(), |token| {
            let next = token.next.get().filter(|&next| Some(next) != self.0)?;
            // SAFETY: the neighbours of a token in the ring are in the ring, and so are alive (I4).
            Some(unsafe { next.as_ref() })
        })
    }

    pub(crate) fn push_back(&mut self, entry: Entry<D>) {
        let new = Some(entry.into_raw());
        let oldest = self.0.or(new);
        let newest = self.front().map_or(new, |oldest| oldest.previous.get());
        // SAFETY: each of these is the new token, whose entry this ring now has, or is in the ring.
        unsafe {
            link(newest, new);
            link(new, oldest);
        }
        self.0 = oldest;
    }

    pub(crate) fn pop(&mut self) -> Option<Entry<D>> {
        // SAFETY: the oldest token is in this ring, and so is alive (I4).
        Some(unsafe { self.remove(self.0?.as_ref()) })
    }

    /// # Safety
    ///
    /// `token` is in this ring.
    pub(crate) unsafe fn remove(&mut self, token: &Token<D>) -> Entry<D> {
        let (this, next) = (NonNull::from(token), token.next.get());
        // SAFETY: the neighbours of a token in the ring are in the ring.
        unsafe { link(token.previous.get(), next) };
        if self.0 == Some(this) {
            self.0 = next.filter(|&next| next != this);
        }
        // SAFETY: this is the entry that `push_back` gave up, and the ring has let go of it.
        unsafe { Entry::from_raw(this) }
    }
}

/// Makes `second` follow `first`.
///
/// # Safety
///
/// Both tokens are alive, and the caller may use their cells.
unsafe fn link<D>(first: Option<NonNull<Token<D>>>, second: Option<NonNull<Token<D>>>) {
    if let (Some(earlier), Some(later)) = (first, second) {
        // SAFETY: the caller vouches for both.
        unsafe {
            earlier.as_ref().next.set(second);
            later.as_ref().previous.set(first);
        }
    }
}
