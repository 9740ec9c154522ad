//! What the plain lock's strategy keeps in each token.

#![forbid(unsafe_code)]

use crate::engine::queue::{self, TokenData};
use crate::sys::Cell;
use std::ptr::NonNull;

pub(crate) type Token = queue::Token<AdaptiveData>;
pub(crate) type Entry = queue::Entry<AdaptiveData>;

pub(crate) struct AdaptiveData {
    /// The CPU on which the token's thread last planned a step. Once the token is granted, it is the
    /// CPU on which that thread is counted as a grantee.
    pub(crate) cpu: Cell<Option<u32>>,
    /// The thread sleeps only to leave its CPU to others, and should be woken once it is the
    /// earliest waiter on that CPU.
    pub(crate) wants_early_wake: Cell<bool>,
    /// The section of a delegated request, until a helper takes it. Only `delegate` sets this, in a
    /// token that serves one request, and only `delegate` follows the pointer.
    pub(crate) section: Cell<Option<NonNull<dyn FnMut()>>>,
    /// Whether the token is among the ready sections.
    pub(crate) is_ready: Cell<bool>,
    /// If the section became ready before its caller was woken: the address of the batch whose
    /// granter has to wake that caller, unless some thread takes the section first. Otherwise 0.
    pub(crate) unwoken_from: Cell<usize>,
}

impl TokenData for AdaptiveData {
    const NEW: Self = Self {
        cpu: Cell::new(None),
        wants_early_wake: Cell::new(false),
        section: Cell::new(None),
        is_ready: Cell::new(false),
        unwoken_from: Cell::new(0),
    };

    fn reset(&self) {
        self.cpu.set(None);
        self.wants_early_wake.set(false);
    }

    fn set_cpu(&self, cpu: u32) {
        self.cpu.set(Some(cpu));
    }
}
