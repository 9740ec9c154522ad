//! The real primitives, with a hook before each use, so that a test can stop a thread at any step.

#![cfg_attr(any(not(target_os = "linux"), fifo_rwlock_portable), allow(dead_code))]

use std::cell::RefCell;
use std::ops::Deref;
use std::sync::atomic;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    /// An atomic operation or a futex call.
    Access,
    /// The middle of a spin.
    Spin,
}

type Hook = Box<dyn FnMut(Step)>;

std::thread_local!(static HOOK: RefCell<Option<Hook>> = const { RefCell::new(None) });

/// Runs `work`, and calls `hook` before each step that this thread takes in it.
pub(crate) fn hooked<R>(hook: impl FnMut(Step) + 'static, work: impl FnOnce() -> R) -> R {
    HOOK.set(Some(Box::new(hook)));
    let result = work();
    HOOK.set(None);
    result
}

pub(super) fn is_hooked() -> bool {
    HOOK.try_with(|hook| hook.borrow().is_some()) == Ok(true)
}

pub(super) fn step(step: Step) {
    _ = HOOK.try_with(|hook| hook.borrow_mut().iter_mut().for_each(|hook| hook(step)));
}

#[repr(transparent)]
pub(crate) struct Stepped<A>(A);

pub(crate) type AtomicU32 = Stepped<atomic::AtomicU32>;
pub(crate) type AtomicPtr<T> = Stepped<atomic::AtomicPtr<T>>;

impl AtomicU32 {
    pub(crate) const fn new(value: u32) -> Self {
        Self(atomic::AtomicU32::new(value))
    }
}

impl<T> AtomicPtr<T> {
    pub(crate) const fn new(value: *mut T) -> Self {
        Self(atomic::AtomicPtr::new(value))
    }
}

impl<A> Deref for Stepped<A> {
    type Target = A;

    fn deref(&self) -> &A {
        step(Step::Access);
        &self.0
    }
}

/// Two looks stand for any number, which keeps the count of steps small and repeatable.
pub(super) fn spin(mut done: impl FnMut() -> bool) -> bool {
    done() || {
        step(Step::Spin);
        done()
    }
}
