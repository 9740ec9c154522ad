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
    /// How many threads may hold at once, if there is a limit.
    pub slots: Option<usize>,
    /// Each thread's holds, oldest first. All but the first are nested reads.
    pub holders: BTreeMap<usize, Vec<Kind>>,
    pub queue: Vec<Want>,
    /// Everyone in the queue, in order of arrival.
    pub arrivals: Vec<usize>,
}

impl Model {
    pub fn count(&self, kind: Kind) -> usize {
        self.holders
            .values()
            .flatten()
            .filter(|&&held| held == kind)
            .count()
    }

    pub fn holds(&self, who: usize) -> &[Kind] {
        self.holders.get(&who).map_or(&[], Vec::as_slice)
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

    /// Rule 7, for a timeout and a cancellation alike.
    pub fn give_up(&mut self, who: usize) {
        self.leave_queue(who);
        self.run();
    }

    pub fn release(&mut self, who: usize) {
        self.holders.entry(who).or_default().pop();
        self.holders.retain(|_, holds| !holds.is_empty());
        self.run();
    }

    /// Rule 9.
    pub fn downgrade(&mut self, who: usize, to: Kind) {
        self.holders.insert(who, vec![to]);
        self.run();
    }

    /// Rules 1 and 3.
    fn run(&mut self) {
        while let Some(&head) = self.queue.first() {
            let others = self.holders.iter().filter(|&(&who, _)| who != head.who);
            let is_full = Some(others.clone().count()) == self.slots;
            let shares = |held: Kind| {
                matches!(
                    (held, head.kind),
                    (Kind::R, Kind::R | Kind::U) | (Kind::U, Kind::R)
                )
            };
            if is_full
                || !others
                    .flat_map(|(_, holds)| holds)
                    .all(|&held| shares(held))
            {
                return;
            }
            let holds = self.holders.entry(head.who).or_default();
            if head.upgrade {
                holds.clear();
            }
            holds.push(head.kind);
            self.leave_queue(head.who);
        }
    }

    fn leave_queue(&mut self, who: usize) {
        self.queue.retain(|want| want.who != who);
        self.arrivals.retain(|&other| other != who);
    }
}
