//! The nested reads that have been warned of. The size of the program bounds them.

use super::record::Site;
use std::sync::OnceLock;

/// A list that only grows, so that a place which is on it is found without a lock.
type List = OnceLock<Box<Warned>>;

struct Warned {
    sites: [Site; 2],
    next: List,
}

static LISTS: [List; 64] = [const { List::new() }; 64];

/// True once for each pair of places, on whichever lock and thread.
pub(super) fn is_news(outer: Site, inner: Site) -> bool {
    let sites = [outer, inner];
    let mut list = &LISTS[outer.line().wrapping_add(inner.line() << 3) as usize % LISTS.len()];
    loop {
        let mut added = false;
        let warned = list.get_or_init(|| {
            added = true;
            let next = List::new();
            Box::new(Warned { sites, next })
        });
        if warned.sites == sites {
            return added;
        }
        list = &warned.next;
    }
}
