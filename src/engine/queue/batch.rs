//! Tokens whose grants are counted in, but not yet published.
//!
//! A batch lives on the granter's stack. It is usually empty again before the mutex is dropped. One
//! with more parkers than the granter can note is published in parts, over several turns with the
//! mutex, and meanwhile an owner that wakes by itself may collect its own token.

use super::token::{Entry, Token};
use super::token_list::TokenList;
use std::cell::RefCell;
use std::ptr::NonNull;

/// Guarded by the mutex.
pub(crate) struct Batch(RefCell<TokenList>);

impl Batch {
    pub(crate) const fn new() -> Self {
        Self(RefCell::new(TokenList::new()))
    }

    /// # Safety
    ///
    /// The batch stays where it is until it has been seen empty under the mutex, and is used only
    /// under that mutex.
    pub(crate) unsafe fn push(&self, entry: Entry) {
        entry.batch.set(Some(NonNull::from(self)));
        self.0.borrow_mut().push_back(entry);
    }

    pub(crate) fn pop(&self) -> Option<Entry> {
        let entry = self.0.borrow_mut().pop()?;
        entry.batch.set(None);
        Some(entry)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.borrow().front().is_none()
    }

    /// Takes `token` out of whichever batch it is in.
    ///
    /// # Safety
    ///
    /// The caller holds the mutex of the engine that `token` is lent to.
    pub(crate) unsafe fn collect(token: &Token) -> Option<Entry> {
        let batch = token.batch.replace(None)?;
        // SAFETY: the token points at its batch exactly while it is in it, and so the batch is not
        // empty, and is still in place.
        Some(unsafe { batch.as_ref().0.borrow_mut().remove(token) })
    }
}
