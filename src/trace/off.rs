//! The tracer of a build without `tracing`. It only keeps what the lock was made with. `on`
//! documents each method.

#![forbid(unsafe_code)]

use super::name::Name;
use crate::engine::Outcome;
use crate::engine::admission::Claim;
use crate::values::Access;
use crate::values::Request;
use std::panic::Location;

pub(crate) struct Tracer {
    name: Name,
    #[cfg_attr(not(feature = "record"), expect(dead_code))]
    traced: bool,
}

impl Tracer {
    pub(crate) const fn new(name: Option<&'static str>, traced: bool) -> Self {
        let name = Name::new(name);
        Self { name, traced }
    }

    #[inline]
    pub(crate) fn name(&self) -> Option<&'static str> {
        self.name.get()
    }

    #[cfg(feature = "record")]
    #[inline]
    pub(crate) fn is_untraced(&self) -> bool {
        !self.traced
    }

    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        true
    }

    #[inline]
    pub(crate) fn wants_grant(&self, _: Claim) -> bool {
        false
    }

    #[inline]
    pub(crate) fn wants_release(&self, _: Option<Access>) -> bool {
        false
    }

    pub(crate) fn wants_waits(&self) -> bool {
        false
    }

    pub(crate) fn reported_hold(&self) -> Option<Access> {
        None
    }

    pub(crate) fn ended(&self, _: Claim, _: &Request, _: &Outcome) {}

    pub(crate) fn releasing(&self, _: Access, _: Option<Access>) {}

    pub(crate) fn priority_denied(&self) {}

    pub(crate) fn deadlock(&self, _: &str, _: Option<&str>) {}

    pub(crate) fn inversion(&self, _: &str) {}

    pub(crate) fn nested_read(&self, _: &Location<'_>, _: &Location<'_>, _: impl FnOnce() -> bool) {
    }
}
