//! Several locks as a sequential program. It shares nothing with the crate, and looks for no cycle:
//! a deadlock is what is left when everyone who can finish has finished.

use fifo_rwlock::Access::{self, Read, Upgradable, Write};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Upgrade,
    Expedited,
    Ordinary,
}

#[derive(Clone, Copy, Debug)]
pub struct Want {
    pub access: Access,
    pub rank: Rank,
    pub timed: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    Ask(Want),
    Downgrade(Access, Access),
    Release(Access),
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub who: usize,
    pub lock: usize,
    pub action: Action,
}

impl Want {
    fn shares_with(self, held: Access) -> bool {
        match (self.rank, self.access) {
            (Rank::Upgrade, _) => held == Upgradable,
            (_, Read) => held != Write,
            (_, Upgradable) => held == Read,
            _ => false,
        }
    }
}

#[derive(Clone, Default)]
pub struct Lock {
    pub holds: Vec<(usize, Access)>,
    pub queue: Vec<(usize, Want)>,
}

impl Lock {
    fn remove(&mut self, who: usize, access: Access) {
        let index = self.holds.iter().position(|&hold| hold == (who, access));
        self.holds.remove(index.unwrap());
    }

    fn grant(&mut self) {
        while let Some(&(who, want)) = self.queue.first()
            && self.holds.iter().all(|&(_, held)| want.shares_with(held))
        {
            self.queue.remove(0);
            if want.rank == Rank::Upgrade {
                self.remove(who, Upgradable);
            }
            self.holds.push((who, want.access));
        }
    }

    /// The waiters whose own hold is in the way of their request, or of one ahead of it.
    fn in_their_own_way(&self) -> Vec<usize> {
        let is_stuck = |place: usize, who| {
            let mut own = self.holds.iter().filter(|hold| hold.0 == who);
            own.any(|hold| {
                self.queue[..=place]
                    .iter()
                    .any(|w| !w.1.shares_with(hold.1))
            })
        };
        let waiters = self.queue.iter().map(|waiter| waiter.0).enumerate();
        let stuck = waiters.filter(|&(place, who)| is_stuck(place, who));
        stuck.map(|(_, who)| who).collect()
    }
}

/// Who a step gets refused.
#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Nobody,
    OwnHold(Vec<usize>),
    Cycle(usize),
    /// The request is refused, and it is a race whether those that it overtook meanwhile are too.
    Open,
}

#[derive(Clone)]
pub struct Model(pub Vec<Lock>);

impl Model {
    pub fn waits(&self, who: usize) -> bool {
        let mut waiters = self.0.iter().flat_map(|lock| &lock.queue);
        waiters.any(|waiter| waiter.0 == who)
    }

    pub fn step(&mut self, Step { who, lock, action }: Step) -> Verdict {
        let mut verdict = Verdict::Nobody;
        match action {
            Action::Ask(want) => verdict = self.ask(who, lock, want),
            Action::Release(access) => self.0[lock].remove(who, access),
            Action::Downgrade(from, to) => {
                self.0[lock].remove(who, from);
                self.0[lock].holds.push((who, to));
            }
        }
        self.0[lock].grant();
        verdict
    }

    fn ask(&mut self, who: usize, index: usize, want: Want) -> Verdict {
        let lock = &mut self.0[index];
        let place = lock.queue.partition_point(|w| w.1.rank <= want.rank);
        lock.queue.insert(place, (who, want));
        let mut refused = lock.in_their_own_way();
        if refused.contains(&who) {
            refused = vec![who];
        }
        lock.queue.retain(|waiter| !refused.contains(&waiter.0));
        match (self.clone().ends_in_deadlock(), refused.is_empty()) {
            (false, true) => Verdict::Nobody,
            (false, false) => Verdict::OwnHold(refused),
            (true, false) => Verdict::Open,
            (true, true) => {
                self.0[index].queue.retain(|waiter| waiter.0 != who);
                Verdict::Cycle(who)
            }
        }
    }

    fn ends_in_deadlock(mut self) -> bool {
        for lock in &mut self.0 {
            lock.queue.retain(|waiter| !waiter.1.timed);
        }
        let waiting = |model: &Self| model.0.iter().map(|lock| lock.queue.len()).sum::<usize>();
        loop {
            let before = self.clone();
            for lock in &mut self.0 {
                lock.holds.retain(|hold| before.waits(hold.0));
                lock.grant();
            }
            if waiting(&self) == waiting(&before) {
                return waiting(&self) > 0;
            }
        }
    }
}
