//! The *ready* sections: delegated requests that have been granted, and that no thread has started.
//!
//! The hold of a ready section is in the state word, but its token is still queued. The grant is
//! published only when the section's caller takes it back, or when a helper has run it.

use super::token::{BatchId, Entry, Section, SectionPtr, Token};
use super::token_ring::TokenRing;

/// Guarded by the inner mutex. It has one writer's section, or any number of readers'.
pub(crate) struct ReadySections<D>(TokenRing<D>);

impl<D> ReadySections<D> {
    pub(crate) const fn new() -> Self {
        Self(TokenRing::new())
    }

    /// Makes the section that `entry` offers ready.
    pub(crate) fn push(&mut self, entry: Entry<D>, unwoken_by: Option<BatchId>) {
        if let Section::Offered(section) = entry.section.get() {
            (entry.section).set(Section::Ready {
                section,
                unwoken_by,
            });
        }
        self.0.push_back(entry);
    }

    /// For a helper: takes the oldest ready section, if it is `wanted`.
    pub(crate) fn take_oldest_if(
        &mut self,
        wanted: impl FnOnce(&Token<D>) -> bool,
    ) -> Option<(Entry<D>, SectionPtr)> {
        let oldest = self.0.front().filter(|&oldest| wanted(oldest))?;
        let Section::Ready { section, .. } = oldest.section.replace(Section::WithHelper) else {
            crate::sys::fatal(format_args!("a ready request has no section"));
        };
        Some((self.0.pop()?, section))
    }

    /// For a caller: takes the section of its own `token`, if that is ready.
    ///
    /// # Safety
    ///
    /// `token` was queued on the lock that these sections belong to, by this process.
    pub(crate) unsafe fn take_back(&mut self, token: &Token<D>) -> Option<Entry<D>> {
        matches!(token.section.get(), Section::Ready { .. }).then(|| {
            token.section.set(Section::WithCaller);
            // SAFETY: a section is `Ready` exactly while its token is in its lock's ring.
            unsafe { self.0.remove(token) }
        })
    }

    /// The tokens whose callers the granter of `batch` has yet to wake. Each is yielded only once.
    pub(crate) fn take_unwoken(&self, batch: BatchId) -> impl Iterator<Item = &Token<D>> {
        self.0
            .iter()
            .filter(move |token| match token.section.get() {
                Section::Ready {
                    section,
                    unwoken_by,
                } if unwoken_by == Some(batch) => {
                    (token.section).set(Section::Ready {
                        section,
                        unwoken_by: None,
                    });
                    true
                }
                _ => false,
            })
    }

    #[cfg(all(test, feature = "_internal", target_os = "linux"))]
    #[cfg(not(any(fifo_rwlock_loom, fifo_rwlock_portable)))]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.front().is_none()
    }
}
