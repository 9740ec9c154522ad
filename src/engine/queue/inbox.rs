//! The inbox: a lock-free stack of the tokens that have arrived since the last pass.
//!
//! The push fixes a token's place among the tokens, and `State::record_arrival` then keeps the fast
//! paths from overtaking it. Neither blocks, so the inner mutex, which is not fair, cannot reorder
//! requests.

use super::token::{Entry, Token};
use crate::sys::AtomicPtr;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(crate) struct Inbox<D> {
    newest: AtomicPtr<Token<D>>,
}

impl<D> Inbox<D> {
    pub(crate) const fn new() -> Self {
        Self {
            newest: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// It retries only when another thread has made progress.
    ///
    /// The token that it read as the newest may end, and another be pushed at the same address,
    /// before the compare-and-swap. The link is then right as an address, but its provenance is the
    /// dead token's. So each push exposes its own token's, and `drain` uses only a link's address.
    pub(crate) fn push(&self, entry: Entry<D>) {
        let token = entry.into_raw();
        token.expose_provenance();
        // Release pairs with the swap in `drain`.
        self.newest.update(Release, Relaxed, |older| {
            // SAFETY: the token is queued (I4), and is this thread's alone until the update succeeds.
            unsafe { token.as_ref() }.next.set(NonNull::new(older));
            token.as_ptr()
        });
    }

    /// In the child of a `fork`: empties the inbox, without touching the tokens.
    pub(crate) fn forget_all(&self) {
        self.newest.swap(ptr::null_mut(), Relaxed);
    }

    /// Takes every entry, oldest first.
    pub(crate) fn drain(&self) -> impl Iterator<Item = Entry<D>> {
        // Acquire pairs with every `push` since the last drain: they form one release sequence.
        let mut newest = NonNull::new(self.newest.swap(ptr::null_mut(), Acquire));
        let mut oldest = None;
        while let Some(token) = newest {
            // SAFETY: the token is queued (I4), and the swap gave this thread the whole stack.
            let older = unsafe { token.as_ref() }.next.replace(oldest);
            newest = older.map(|older| NonNull::with_exposed_provenance(older.addr()));
            oldest = Some(token);
        }
        std::iter::from_fn(move || {
            // SAFETY: `push` gave up this entry, and the stack yields each token once.
            let entry = unsafe { Entry::from_raw(oldest?) };
            oldest = entry.next.get();
            Some(entry)
        })
    }
}
