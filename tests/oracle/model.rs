//! The rules of order as a sequential program. It shares nothing with the crate.

use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    R,
    U,
    W,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Want {
    pub who: usize,
    pub kind: Kind,
    pub expedited: bool,
    pub upgrade: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub holders: BTreeMap<usize, Kind>,
    pub queue: Vec<Want>,
    /// Everyone in the queue, in order of arrival.
    pub arrivals: Vec<usize>,
}

impl Model {
    pub fn count(&self, kind: Kind) -> usize {
        self.holders.values().filter(|&&held| held == kind).count()
    }

    pub fn waits(&self, who: usize) -> bool {
        self.arrivals.contains(&who)
    }

    /// Rules 2, 5 and 8.
    pub fn arrive(&mut self, want: Want) {
        let place = if want.upgrade {
            0
        } else if want.expedited {
            self.queue
                .iter()
                .filter(|other| other.upgrade || other.expedited)
                .count()
        } else {
            self.queue.len()
        };
        self.queue.insert(place, want);
        self.arrivals.push(want.who);
        self.run();
    }

    /// Rule 6.
    pub fn poll(&mut self, want: Want) -> bool {
        let mut trial = self.clone();
        trial.arrive(want);
        let granted = !trial.waits(want.who);
        if granted {
            *self = trial;
        }
        granted
    }

    /// Rule 7.
    pub fn expire(&mut self, who: usize) {
        self.leave_queue(who);
        self.run();
    }

    pub fn release(&mut self, who: usize) {
        self.holders.remove(&who);
        self.run();
    }

    /// Rule 9.
    pub fn downgrade(&mut self, who: usize, to: Kind) {
        self.holders.insert(who, to);
        self.run();
    }

    /// Rules 1 and 3.
    fn run(&mut self) {
        while let Some(&head) = self.queue.first() {
            let mut others = self.holders.iter().filter(|&(&who, _)| who != head.who);
            let shares = |held: Kind| {
                matches!(
                    (held, head.kind),
                    (Kind::R, Kind::R | Kind::U) | (Kind::U, Kind::R)
                )
            };
            if !others.all(|(_, &held)| shares(held)) {
                return;
            }
            self.holders.insert(head.who, head.kind);
            self.leave_queue(head.who);
        }
    }

    fn leave_queue(&mut self, who: usize) {
        self.queue.retain(|want| want.who != who);
        self.arrivals.retain(|&other| other != who);
    }
}
