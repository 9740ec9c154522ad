//! What the engine reports about a request that has ended.

#![forbid(unsafe_code)]

use crate::values::Error;
use std::time::Instant;

/// How a request ended.
#[derive(Clone, Copy)]
pub(crate) struct Outcome {
    pub(crate) result: Result<(), Error>,
    /// Whether the request had to wait, if only as the pending request.
    #[cfg_attr(not(feature = "record"), allow(dead_code))]
    pub(crate) has_waited: bool,
    /// `None` if the request never had to wait, or waited only as the pending request.
    pub(crate) wait: Option<Wait>,
}

/// What is reported about a request that waited with a token.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "tracing"), expect(dead_code))]
pub(crate) struct Wait {
    /// Its number in the order of arrival.
    pub(crate) ticket: u64,
    pub(crate) since: Instant,
    /// The thread may have a `SCHED_DEADLINE` policy, and had no relay, so it lent no priority.
    pub(crate) lent_nothing: bool,
}

impl Outcome {
    #[inline]
    pub(crate) fn at_once(result: Result<(), Error>) -> Self {
        Self::without_ticket(result, false)
    }

    #[inline]
    pub(crate) fn without_ticket(result: Result<(), Error>, has_waited: bool) -> Self {
        Self {
            result,
            has_waited,
            wait: None,
        }
    }
}

/// Who runs the section of a delegated request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RunBy {
    /// If the request was granted, the caller has the hold. It runs the section, and then releases.
    Caller,
    /// A helper has run the section, and has released the hold.
    Helper,
}
