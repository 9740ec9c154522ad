//! An intrusive list of queued tokens, which owns their entries. Every change to it is O(1).

use super::token::{Entry, Token};
use intrusive_collections::{LinkedList, LinkedListLink, UnsafeRef, intrusive_adapter};
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

intrusive_adapter!(Linked<D> = UnsafeRef<Token<D>>: Token<D> { link => LinkedListLink });

/// Dropping it touches no token: it is empty by then, or has only tokens that a `fork` has lost.
pub(crate) struct TokenList<D>(ManuallyDrop<LinkedList<Linked<D>>>);

// SAFETY: the list has the entries of its tokens, and with them the sole use of their cells (I5).
// The mutex around the list orders the threads that use it in turn.
unsafe impl<D> Send for TokenList<D> {}

impl<D> TokenList<D> {
    pub(crate) const fn new() -> Self {
        Self(ManuallyDrop::new(LinkedList::new(Linked::NEW)))
    }

    pub(crate) fn front(&self) -> Option<&Token<D>> {
        self.0.front().get()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Token<D>> {
        self.0.iter()
    }

    pub(crate) fn push_back(&mut self, entry: Entry<D>) {
        self.0.push_back(linkable(entry));
    }

    pub(crate) fn push_front(&mut self, entry: Entry<D>) {
        self.0.push_front(linkable(entry));
    }

    pub(crate) fn pop(&mut self) -> Option<Entry<D>> {
        self.0.pop_front().map(unlinked)
    }

    /// # Safety
    ///
    /// `next` is in this list.
    pub(crate) unsafe fn insert_before(&mut self, next: NonNull<Token<D>>, entry: Entry<D>) {
        // SAFETY: the caller says that `next` is in this list.
        unsafe { self.0.cursor_mut_from_ptr(next.as_ptr()) }.insert_before(linkable(entry));
    }

    /// # Safety
    ///
    /// `token` is in this list.
    pub(crate) unsafe fn remove(&mut self, token: &Token<D>) -> Entry<D> {
        // SAFETY: the caller says that the token is in this list.
        let removed = unsafe { self.0.cursor_mut_from_ptr(token) }.remove();
        unlinked(removed.expect("the cursor points at a token"))
    }

    /// # Safety
    ///
    /// `token` is in this list.
    pub(crate) unsafe fn just_after(&self, token: &Token<D>) -> Option<&Token<D>> {
        // SAFETY: the caller says that the token is in this list.
        let mut cursor = unsafe { self.0.cursor_from_ptr(token) };
        cursor.move_next();
        cursor.get()
    }

    /// # Safety
    ///
    /// `token` is in this list.
    #[cfg(target_os = "linux")]
    pub(crate) unsafe fn just_before(&self, token: &Token<D>) -> Option<&Token<D>> {
        // SAFETY: the caller says that the token is in this list.
        let mut cursor = unsafe { self.0.cursor_from_ptr(token) };
        cursor.move_prev();
        cursor.get()
    }
}

fn linkable<D>(entry: Entry<D>) -> UnsafeRef<Token<D>> {
    // SAFETY: the token stays in place until its entry is consumed (I4), and `unlinked` makes the
    // entry again only when the token has left the list.
    unsafe { UnsafeRef::from_raw(entry.into_raw().as_ptr()) }
}

fn unlinked<D>(token: UnsafeRef<Token<D>>) -> Entry<D> {
    // SAFETY: this is the entry that `linkable` gave up, and the list has let go of it.
    unsafe { Entry::from_raw(NonNull::new_unchecked(UnsafeRef::into_raw(token))) }
}
