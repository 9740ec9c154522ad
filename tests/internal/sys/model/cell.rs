//! Loom's cell, with the `const` constructor that the lock needs.

use std::cell::OnceCell;

/// A cell whose every use loom checks for races. Dropping it counts as a write, which is what
/// catches a granter that touches a token whose thread may have exited.
pub(crate) struct Cell<T> {
    value: std::cell::Cell<T>,
    uses: OnceCell<loom::cell::UnsafeCell<()>>,
}

impl<T: Copy> Cell<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self {
            value: std::cell::Cell::new(value),
            uses: OnceCell::new(),
        }
    }

    pub(crate) fn get(&self) -> T {
        self.uses
            .get_or_init(Default::default)
            .with(|_| self.value.get())
    }

    pub(crate) fn replace(&self, value: T) -> T {
        self.uses
            .get_or_init(Default::default)
            .with_mut(|_| self.value.replace(value))
    }

    pub(crate) fn set(&self, value: T) {
        self.replace(value);
    }
}

impl<T> Drop for Cell<T> {
    fn drop(&mut self) {
        if let Some(uses) = self.uses.get().filter(|_| !std::thread::panicking()) {
            uses.with_mut(|_| ());
        }
    }
}
