//! The two monitors that prefer writers.

use super::{Policy, Side};
use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex};

/// Counts of active and waiting readers and writers, and a condition variable for each side.
#[derive(Default)]
pub struct TwoConditions {
    counts: Mutex<Counts>,
    can_read: Condvar,
    can_write: Condvar,
}

#[derive(Default)]
struct Counts {
    /// Indexed by side.
    active: [usize; 2],
    waiting: [usize; 2],
}

const READERS: usize = Side::Reader as usize;
const WRITERS: usize = Side::Writer as usize;

impl Policy for TwoConditions {
    const NAME: &'static str = "two conditions";

    fn enter(&self, side: Side) {
        let mut counts = self.counts.lock().unwrap();
        counts.waiting[side as usize] += 1;
        let woken = match side {
            Side::Reader => self
                .can_read
                .wait_while(counts, |c| c.active[WRITERS] + c.waiting[WRITERS] > 0),
            Side::Writer => self.can_write.wait_while(counts, |c| c.active != [0, 0]),
        };
        let mut counts = woken.unwrap();
        counts.waiting[side as usize] -= 1;
        counts.active[side as usize] += 1;
    }

    fn leave(&self, side: Side) {
        let mut counts = self.counts.lock().unwrap();
        counts.active[side as usize] -= 1;
        if counts.waiting[WRITERS] > 0 {
            if counts.active == [0, 0] {
                self.can_write.notify_one();
            }
        } else if counts.waiting[READERS] > 0 {
            self.can_read.notify_all();
        }
    }
}

/// The same preference, with the writers in a line, each on its own condition variable.
#[derive(Default)]
pub struct TakeANumber {
    state: Mutex<Line>,
    can_read: Condvar,
}

#[derive(Default)]
struct Line {
    readers: usize,
    /// The first is writing, unless there are readers.
    writers: VecDeque<Arc<Condvar>>,
}

impl Policy for TakeANumber {
    const NAME: &'static str = "take a number";

    fn enter(&self, side: Side) {
        let mut line = self.state.lock().unwrap();
        if side == Side::Reader {
            self.can_read
                .wait_while(line, |line| !line.writers.is_empty())
                .unwrap()
                .readers += 1;
            return;
        }
        let mine: Arc<Condvar> = Arc::default();
        line.writers.push_back(Arc::clone(&mine));
        let not_yet = |line: &mut Line| line.readers > 0 || !Arc::ptr_eq(&line.writers[0], &mine);
        drop(mine.wait_while(line, not_yet).unwrap());
    }

    fn leave(&self, side: Side) {
        let mut line = self.state.lock().unwrap();
        match side {
            Side::Reader => line.readers -= 1,
            Side::Writer => drop(line.writers.pop_front()),
        }
        match line.writers.front() {
            Some(next) if line.readers == 0 => next.notify_one(),
            None if side == Side::Writer => self.can_read.notify_all(),
            _ => {}
        }
    }
}
