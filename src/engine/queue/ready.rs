//! The *ready* sections: delegated requests that have been granted, and that no thread has started.
//!
//! The hold of a ready section is in the state word, but its token is still queued. The grant is
//! published only when the section's caller takes it, or when a helper has run it (`delegate`).

use crate::engine::queue::TokenRing;
use crate::engine::strategy::OwnerTracking;
use crate::engine::strategy::adaptive::token_data::{AdaptiveData, Entry, Token};

/// Guarded by the inner mutex. It has one writer's section, or any number of readers'.
pub(crate) struct ReadySections(TokenRing<AdaptiveData>);

impl OwnerTracking for ReadySections {
    const EMPTY: Self = Self(TokenRing::new());

    fn has_tokens(&self) -> bool {
        !self.0.is_empty()
    }

    fn forget_tokens(&mut self) {
        *self = Self::EMPTY;
    }
}

impl ReadySections {
    pub(crate) fn push(&mut self, entry: Entry) {
        entry.data.is_ready.set(true);
        self.0.push_back(entry);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Token> {
        self.0.iter()
    }

    /// Takes the oldest ready section, if it is `wanted`.
    pub(crate) fn pop_if(&mut self, wanted: impl FnOnce(&Token) -> bool) -> Option<Entry> {
        self.0.front().filter(|&oldest| wanted(oldest))?;
        let entry = self.0.pop()?;
        entry.data.is_ready.set(false);
        Some(entry)
    }

    /// Takes the section of `token`, if it is ready.
    ///
    /// # Safety
    ///
    /// `token` was queued on the lock that these sections belong to, by this process.
    pub(crate) unsafe fn take(&mut self, token: &Token) -> Option<Entry> {
        token.data.is_ready.replace(false).then(|| {
            // SAFETY: `is_ready` is set exactly while a token is in its lock's ring.
            unsafe { self.0.remove(token) }
        })
    }
}
