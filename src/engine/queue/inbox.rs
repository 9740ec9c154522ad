//! Where a request takes its place: a lock-free stack of tokens, drained oldest first.

use super::token::{Entry, Token};
use crate::sys::AtomicPtr;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(crate) struct Inbox {
    newest: AtomicPtr<Token>,
}

impl Inbox {
    pub(crate) const fn new() -> Self {
        Self {
            newest: AtomicPtr::new(ptr::null_mut()),
        }
    }

    /// Fixes the entry's place among all arrivals. It retries only when another thread has made
    /// progress, and never follows the pointer that it read, so a reused token (ABA) is harmless.
    pub(crate) fn push(&self, entry: Entry) {
        let token = entry.into_raw();
        // Release pairs with the swap in `drain`.
        self.newest.update(Release, Relaxed, |older| {
            // SAFETY: the token is on loan (I4), and ours alone until the update succeeds.
            unsafe { token.as_ref() }.next.set(NonNull::new(older));
            token.as_ptr()
        });
    }

    /// Lets go of tokens that no longer exist, without touching them.
    pub(crate) fn forget_all(&self) {
        self.newest.swap(ptr::null_mut(), Relaxed);
    }

    /// Takes every entry, oldest first.
    pub(crate) fn drain(&self) -> impl Iterator<Item = Entry> {
        // Acquire pairs with every `push` since the last drain: they form one release sequence.
        let mut newest = NonNull::new(self.newest.swap(ptr::null_mut(), Acquire));
        let mut oldest = None;
        while let Some(token) = newest {
            // SAFETY: the token is on loan (I4), and the swap made the whole chain ours.
            newest = unsafe { token.as_ref() }.next.replace(oldest);
            oldest = Some(token);
        }
        std::iter::from_fn(move || {
            // SAFETY: `push` gave up this entry, and the chain yields each token once.
            let entry = unsafe { Entry::from_raw(oldest?) };
            oldest = entry.next.get();
            Some(entry)
        })
    }
}
