//! An intrusive list of entries. Every change to it is O(1).

use super::token::{Entry, Token};
use intrusive_collections::{LinkedList, LinkedListLink, UnsafeRef, intrusive_adapter};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

intrusive_adapter!(Linked = UnsafeRef<Token>: Token { link => LinkedListLink });

/// Dropping it touches no token: it is empty by then, or has only those that a `fork` lost.
pub(crate) struct TokenList(ManuallyDrop<LinkedList<Linked>>);

// SAFETY: the lane has the entries of its tokens, and with them the use of their cells (I5). The
// mutex around it orders the threads that take turns with it.
unsafe impl Send for TokenList {}

impl TokenList {
    pub(crate) const fn new() -> Self {
        Self(ManuallyDrop::new(LinkedList::new(Linked::NEW)))
    }

    pub(crate) fn front(&self) -> Option<&Token> {
        self.0.front().get()
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &Token> {
        self.0.iter()
    }

    pub(crate) fn push_back(&mut self, entry: Entry) {
        self.0.push_back(linkable(entry));
    }

    pub(crate) fn push_front(&mut self, entry: Entry) {
        self.0.push_front(linkable(entry));
    }

    pub(crate) fn pop(&mut self) -> Option<Entry> {
        self.0.pop_front().map(unlinked)
    }

    /// # Safety
    ///
    /// `token` is in this lane.
    pub(crate) unsafe fn remove(&mut self, token: &Token) -> Entry {
        // SAFETY: the caller says so.
        let removed = unsafe { self.0.cursor_mut_from_ptr(token) }.remove();
        unlinked(removed.expect("the cursor points at a token"))
    }

    /// # Safety
    ///
    /// `token` is in this lane.
    #[cfg(target_os = "linux")]
    pub(crate) unsafe fn just_before(&self, token: &Token) -> Option<&Token> {
        // SAFETY: the caller says so.
        let mut cursor = unsafe { self.0.cursor_from_ptr(token) };
        cursor.move_prev();
        cursor.get()
    }
}

fn linkable(entry: Entry) -> UnsafeRef<Token> {
    // SAFETY: the token stays in place until its entry is consumed (I4), and the entry comes back
    // into being only when the token is unlinked.
    unsafe { UnsafeRef::from_raw(entry.into_raw().as_ptr()) }
}

fn unlinked(token: UnsafeRef<Token>) -> Entry {
    // SAFETY: this is the entry that `linkable` gave up, and the list has let go of it.
    unsafe { Entry::from_raw(NonNull::new_unchecked(UnsafeRef::into_raw(token))) }
}
