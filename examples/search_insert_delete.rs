//! Searchers run together, one inserter runs beside them, and a deleter runs alone: a read, an
//! upgradable read and a write.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::RwLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Barrier, OnceLock};
use std::thread;

const EACH: u32 = 300;

/// A linked list. Appending needs only `&self`, but is safe for one thread at a time.
#[derive(Default)]
struct List(OnceLock<Box<(u32, List)>>);

impl List {
    fn nodes(&self) -> impl Iterator<Item = &(u32, List)> {
        std::iter::successors(self.0.get(), |node| node.1.0.get()).map(Box::as_ref)
    }

    fn append(&self, value: u32) {
        let end: &List = self.nodes().last().map_or(self, |node| &node.1);
        thread::yield_now();
        assert!(
            end.0.set(Box::new((value, List::default()))).is_ok(),
            "two inserters met"
        );
    }

    fn pop(&mut self) -> Option<u32> {
        let (value, rest) = *self.0.take()?;
        *self = rest;
        Some(value)
    }
}

const SEARCHER: usize = 0;
const INSERTER: usize = 1;
const DELETER: usize = 2;

/// Does `work` in a role, and checks who else is inside.
fn inside<R>(role: usize, work: impl FnOnce() -> R) -> R {
    static INSIDE: [AtomicUsize; 3] = [const { AtomicUsize::new(0) }; 3];
    INSIDE[role].fetch_add(1, SeqCst);
    let result: R = work();
    let company: [usize; 3] = INSIDE.each_ref().map(|count| count.load(SeqCst));
    assert!(
        matches!(company, [_, 0 | 1, 0] | [0, 0, 1]),
        "{company:?} are inside"
    );
    INSIDE[role].fetch_sub(1, SeqCst);
    result
}

fn main() {
    let (list, together) = (&RwLock::new(List::default()), &Barrier::new(3));
    let search = |wanted: u32| {
        let list = list.read();
        inside(SEARCHER, || list.nodes().any(|node| node.0 == wanted))
    };
    let insert = |value: u32| {
        let list = list.upgradable_read();
        inside(INSERTER, || list.append(value));
    };
    let delete = || {
        let mut list = list.write();
        inside(DELETER, || list.pop())
    };

    // Two searchers and an inserter meet inside. If they could not, this would never end.
    thread::scope(|scope| {
        let _inserting = list.upgradable_read();
        for _ in 0..2 {
            scope.spawn(|| (list.read(), together.wait()).1);
        }
        together.wait();
    });

    let mut seen: Vec<u32> = thread::scope(|scope| {
        for first in [0, EACH] {
            scope.spawn(move || (first..first + EACH).for_each(insert));
            scope.spawn(move || {
                (first..first + EACH)
                    .filter(|&wanted| search(wanted))
                    .count()
            });
        }
        (0..EACH).filter_map(|_| delete()).collect()
    });
    let deleted: usize = seen.len();
    seen.extend(list.read().nodes().map(|node| node.0));
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..2 * EACH), "an item was lost");
    println!(
        "{} inserted, {deleted} deleted, and the rest are still there.",
        2 * EACH
    );
}
