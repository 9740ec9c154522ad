//! The nested reads that have been reported, so that each is reported once in the process.
//!
//! A nested read is identified by the source locations of its outer and its inner read. So the size
//! of the program bounds the sets.

use super::fork_safe::ForkSafe;
use super::map::{Map, new_map};
use super::report::CallSite;
use std::cell::RefCell;

type Pairs = Map<[CallSite; 2], ()>;

static REPORTED: ForkSafe<Pairs> = ForkSafe::new(new_map());

std::thread_local! {
    /// The pairs that this thread knows to be in `REPORTED`. A nested read that is repeated then
    /// takes no process-wide mutex.
    static KNOWN: RefCell<Pairs> = const { RefCell::new(new_map()) };
}

/// True once for each pair of locations, whichever the lock and the thread.
#[inline]
pub(super) fn first_seen(outer: CallSite, inner: CallSite) -> bool {
    let pair = [outer, inner];
    let is_new_in = |pairs: &mut Pairs| pairs.insert(pair, ()).is_none();
    let is_new_here = KNOWN.try_with(|known| is_new_in(&mut known.borrow_mut()));
    is_new_here != Ok(false) && REPORTED.with(is_new_in)
}
