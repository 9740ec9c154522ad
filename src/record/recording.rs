//! The result of a capture.

#![forbid(unsafe_code)]

use super::values::{Entry, Site};
use std::time::Instant;

/// A copy of what had been recorded when [`capture`](super::capture) was called.
///
/// Its `Display` is the table of sites. A mean there is over all of a site's requests for the wait,
/// and over those that did not fail for the hold. Lines below the table count any requests that were
/// past the [limits](super#limits).
#[derive(Clone, Debug)]
pub struct Recording {
    pub(super) entries: Vec<Entry>,
    pub(super) sites: Vec<Site>,
    /// When the capture began. It may lack later requests, and later grants.
    pub(super) began: Instant,
    /// When it had read every buffer once. The holds that are in progress lasted until then.
    pub(super) taken: Instant,
    /// It may lack holds that ended by this time.
    pub(super) lost_until: Option<Instant>,
    /// How many requests have no entry and no site, because their threads had too many holds.
    pub(super) unrecorded: u64,
    /// How many have an entry but no site, because their threads had too many sites.
    pub(super) unlisted: u64,
}

impl Recording {
    /// Each thread's latest entries, and all that are in progress, in order of asking.
    #[must_use]
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// Every site, the one with the longest hold first.
    #[must_use]
    pub fn sites(&self) -> &[Site] {
        &self.sites
    }
}
