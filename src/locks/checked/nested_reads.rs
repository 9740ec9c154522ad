//! The nested reads that have been reported, so that each is reported once in the process.
//!
//! A nested read is identified by the source locations of its outer and its inner read. So the size
//! of the program bounds the sets.

use super::fork_safe::ForkSafe;
use super::report::CallSite;
use std::cell::RefCell;
use std::collections::BTreeSet;

static REPORTED: ForkSafe<BTreeSet<[CallSite; 2]>> = ForkSafe::new(BTreeSet::new());

std::thread_local! {
    /// The pairs that this thread knows to be in `REPORTED`. A nested read that is repeated then
    /// takes no process-wide mutex.
    static KNOWN: RefCell<BTreeSet<[CallSite; 2]>> = const { RefCell::new(BTreeSet::new()) };
}

/// True once for each pair of locations, whichever the lock and the thread.
pub(super) fn first_seen(outer: CallSite, inner: CallSite) -> bool {
    let pair = [outer, inner];
    let known = KNOWN.try_with(|known| !known.borrow_mut().insert(pair));
    known != Ok(true) && REPORTED.with(|reported| reported.insert(pair))
}
