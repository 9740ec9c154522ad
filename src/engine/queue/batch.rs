//! The tokens that a pass has granted, and has yet to publish.
//!
//! A batch lives on the granter's stack, and is usually empty again before the granter unlocks the
//! inner mutex. If it has more sleeping threads than a `WakeList` has room for, the granter
//! publishes it in parts and unlocks the mutex in between. A waiter that wakes by itself meanwhile
//! takes its own token out, so that it does not depend on a granter that has been pre-empted.

use super::token::{BatchId, Entry, Token};
use super::token_list::TokenList;
use std::cell::RefCell;
use std::ptr::NonNull;

/// Guarded by the inner mutex.
pub(crate) struct Batch<D>(RefCell<TokenList<D>>);

impl<D> Batch<D> {
    pub(crate) const fn new() -> Self {
        Self(RefCell::new(TokenList::new()))
    }

    pub(crate) fn id(&self) -> BatchId {
        NonNull::from(self).cast()
    }

    /// # Safety
    ///
    /// The batch stays where it is until it has been seen empty under the inner mutex, and is used
    /// only under that mutex.
    pub(crate) unsafe fn push(&self, entry: Entry<D>) {
        entry.batch.set(Some(self.id()));
        self.0.borrow_mut().push_back(entry);
    }

    pub(crate) fn pop(&self) -> Option<Entry<D>> {
        let entry = self.0.borrow_mut().pop()?;
        entry.batch.set(None);
        Some(entry)
    }

    pub(crate) fn pop_if(&self, wanted: impl FnOnce(&Token<D>) -> bool) -> Option<Entry<D>> {
        let is_wanted = self.0.borrow().front().is_some_and(wanted);
        is_wanted.then(|| self.pop())?
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.borrow().front().is_none()
    }

    /// Takes `token` out of the batch that it is in, if it is in one.
    ///
    /// # Safety
    ///
    /// The caller holds the inner mutex of the lock on which `token` was queued.
    pub(crate) unsafe fn take(token: &Token<D>) -> Option<Entry<D>> {
        let batch = token.batch.replace(None)?.cast::<Self>();
        // SAFETY: the token points at a batch exactly while it is in that batch. So the batch is
        // not empty, and by the contract of `push` it is still in place.
        Some(unsafe { batch.as_ref().0.borrow_mut().remove(token) })
    }
}
