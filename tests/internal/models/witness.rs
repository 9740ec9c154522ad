//! Checks invariant I8 from outside: a sleeping waiter always names a thread that it is really
//! waiting for, or one that is about to wake it.
//!
//! It knows only what each thread has asked for and been given, and whom the modelled kernel takes
//! for the owner of each PI futex. It looks whenever a thread falls asleep or returns from the lock.

use crate::engine::admission::{Claim, Rank};
use crate::sys::Class;
use crate::sys::model::kernel::{self, Sleep};
use crate::sys::model::{futex, relay_pool};
use crate::values::Access::{self, Read, Upgradable, Write};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Call {
    Request(Claim, Rank),
    /// A wait on the condition variable, which gives up a write and asks for another.
    Wait,
    Other,
}

#[derive(Default)]
struct Record {
    holds: Vec<Access>,
    call: Option<Call>,
    began: u32,
    /// When it first lent in this call. It had its place by then.
    placed: Option<u32>,
}

impl Record {
    fn request(&self) -> Option<(Claim, Rank)> {
        match self.call? {
            Call::Request(claim, rank) => Some((claim, rank)),
            Call::Wait => Some((Claim::New(Write), Rank::Ordinary)),
            Call::Other => None,
        }
    }

    fn give_up(&mut self, access: Access) {
        let index = self.holds.iter().position(|&held| held == access);
        self.holds.remove(index.expect("the thread has that hold"));
    }

    fn blocks(&self, claim: Claim) -> bool {
        self.holds.iter().any(|&held| {
            !matches!(
                (held, claim.access()),
                (Read, Read | Upgradable) | (Upgradable, Read)
            )
        })
    }

    /// Two ordinary requests that raced may be in either order.
    fn may_be_ahead_of(&self, other: &Self) -> bool {
        let (Some((_, ours)), Some((_, theirs))) = (self.request(), other.request()) else {
            return false;
        };
        (ours, self.began) < (theirs, other.placed.unwrap_or(u32::MAX))
    }
}

#[derive(Default)]
pub(super) struct Witness {
    lends: bool,
    clock: Cell<u32>,
    records: RefCell<[Record; loom::MAX_THREADS]>,
}

impl Witness {
    /// It checks nothing unless the lock `lends`.
    pub(super) fn new(lends: bool) -> Rc<Self> {
        let witness = Rc::new(Self {
            lends,
            ..Self::default()
        });
        let observer = Rc::clone(&witness);
        kernel::on_sleep(Rc::new(move || observer.check()));
        witness
    }

    fn now(&self) -> u32 {
        self.clock.replace(self.clock.get() + 1)
    }

    pub(super) fn begin(&self, call: Call) {
        let me = &mut self.records.borrow_mut()[kernel::current()];
        (me.call, me.began, me.placed) = (Some(call), self.now(), None);
        if call == Call::Wait {
            me.give_up(Write);
        }
    }

    pub(super) fn end(&self, lost: Option<Access>, gained: Option<Access>) {
        {
            let me = &mut self.records.borrow_mut()[kernel::current()];
            lost.into_iter().for_each(|access| me.give_up(access));
            me.holds.extend(gained);
            me.call = None;
        }
        self.check();
    }

    fn check(&self) {
        if !self.lends {
            return;
        }
        let mut records = self.records.borrow_mut();
        let mut sleeps = kernel::sleeps();
        // A thread that waits for the mutex is as good as running.
        let is_relay = |sleep: &Sleep| relay_pool::is_relay(sleep.thread);
        let relay = sleeps.iter().copied().find(is_relay);
        sleeps.retain(|sleep| !sleep.is_on_a_mutex() && records[sleep.thread].call.is_some());
        // A waiter names the thread that its relay is attached to. A relay that is awake is about to
        // wake its waiter, and only a slice is slept on one that is parked.
        sleeps.retain_mut(|sleep| match relay {
            _ if sleep.relay().is_none() => true,
            Some(relay) if relay.owner().is_some() => (*sleep = sleep.through(relay), true).1,
            parked => {
                assert!(
                    parked.is_none() || sleep.is_slice,
                    "I8: a waiter names a parked relay"
                );
                false
            }
        });
        for sleep in sleeps.iter().filter(|sleep| sleep.owner().is_some()) {
            records[sleep.thread].placed.get_or_insert(self.now());
        }
        let scene = Scene {
            records: &*records,
            sleeps: &sleeps,
        };
        sleeps.iter().for_each(|&sleep| scene.check(sleep));
    }
}

struct Scene<'a> {
    records: &'a [Record],
    sleeps: &'a [Sleep],
}

impl Scene<'_> {
    fn sleep_of(&self, thread: usize) -> Option<Sleep> {
        self.sleeps
            .iter()
            .copied()
            .find(|sleep| sleep.thread == thread)
    }

    /// Whether `thread` will make a pass with no help from a thread that is outside the lock.
    fn is_about_to_make_a_pass(&self, thread: usize) -> bool {
        let next = |&thread: &usize| self.sleep_of(thread)?.owner();
        let mut chain = std::iter::successors(Some(thread), next);
        assert!(
            chain.clone().nth(self.sleeps.len() + 1).is_none(),
            "I8: the PI futexes form a cycle"
        );
        chain.any(|thread| match self.sleep_of(thread) {
            Some(sleep) => sleep.is_slice,
            None => self.records[thread].call.is_some(),
        })
    }

    fn check(&self, sleep: Sleep) {
        let (thread, waiter) = (sleep.thread, &self.records[sleep.thread]);
        let Some(named) = sleep.owner() else {
            let may_not_lend =
                !futex::has_pi_futexes() || kernel::class_of(thread) == Class::Deadline;
            let excused = sleep.is_slice || waiter.call == Some(Call::Wait) || may_not_lend;
            return assert!(excused, "I8: thread {thread} sleeps, and names nobody");
        };
        let (owner, (claim, _)) = (&self.records[named], waiter.request().unwrap());
        let lends_on = self.sleep_of(named).and_then(Sleep::owner).is_some();
        // A request that waits for a slot waits for any holder, and looks again after a slice.
        let has_a_slot = sleep.is_slice && !owner.holds.is_empty();
        assert!(
            self.is_about_to_make_a_pass(named)
                || owner.blocks(claim)
                || has_a_slot
                || (lends_on && owner.may_be_ahead_of(waiter)),
            "I8: thread {thread} names thread {named}, which it is not waiting for"
        );
    }
}
