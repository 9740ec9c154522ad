//! The textbook reader-writer policies, small and in safe Rust, to compare with.

#![forbid(unsafe_code)]

pub mod benches;
pub mod monitors;
pub mod plain_monitor;
mod semaphore;
pub mod switches;

use super::contender::{Contender, Value};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Side {
    #[default]
    Reader,
    Writer,
}

pub trait Policy: Default + Send + Sync + 'static {
    const NAME: &'static str;

    fn enter(&self, side: Side);

    fn leave(&self, side: Side);
}

/// A policy, guarding a value.
#[derive(Default)]
pub struct Classic<P> {
    policy: P,
    value: Value,
}

impl<P: Policy> Classic<P> {
    fn with<R>(&self, side: Side, section: impl FnOnce(&Value) -> R) -> R {
        self.policy.enter(side);
        let result: R = section(&self.value);
        self.policy.leave(side);
        result
    }
}

impl<P: Policy> Contender for Classic<P> {
    const NAME: &'static str = P::NAME;

    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.with(Side::Reader, section)
    }

    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.with(Side::Writer, section)
    }
}
