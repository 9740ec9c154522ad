//! What the plain lock's strategy keeps in each token.

#![forbid(unsafe_code)]

use crate::engine::queue::{self, TokenData};
use crate::sys::Cell;

pub(crate) type Token = queue::Token<AdaptiveData>;

pub(crate) struct AdaptiveData {
    /// The thread sleeps only to leave its CPU to others, and should be woken once it is the
    /// earliest waiter on that CPU.
    pub(super) wants_early_wake: Cell<bool>,
}

impl TokenData for AdaptiveData {
    const NEW: Self = Self {
        wants_early_wake: Cell::new(false),
    };

    #[inline]
    fn reset(&self) {
        self.wants_early_wake.set(false);
    }
}
