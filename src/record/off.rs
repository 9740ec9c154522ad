//! The recorder of a build without the feature `record`. `observer.rs` documents each call.

#![forbid(unsafe_code)]

pub(crate) mod observer {
    use crate::engine::Outcome;
    use crate::engine::admission::Claim;
    use crate::trace::Tracer;
    use crate::values::{Access, Request};
    use std::panic::Location;

    type CallSite = &'static Location<'static>;

    #[inline]
    pub(crate) fn wants_request(_: &Tracer, _: Claim) -> bool {
        false
    }

    pub(crate) struct Recorded;

    impl Recorded {
        #[inline]
        pub(crate) fn new(_: &Tracer, _: Claim, _: &Request, _: CallSite) -> Self {
            Self
        }

        #[inline]
        pub(crate) fn may_wait(&mut self) {}

        #[inline]
        pub(crate) fn end(&mut self, _: &Outcome) {}

        #[inline]
        pub(crate) fn for_a_helper<F: FnMut()>(&self, section: F) -> F {
            section
        }

        #[inline]
        pub(crate) fn end_helped(&mut self) {}
    }

    pub(crate) struct Released;

    impl Released {
        #[inline]
        pub(crate) fn new(_: &Tracer, _: Access, _: Option<Access>, _: CallSite) -> Self {
            Self
        }

        #[inline]
        pub(crate) fn asked_at(&self) -> Option<CallSite> {
            None
        }

        #[inline]
        pub(crate) fn close(self) {}
    }
}
