//! Reads do not wait for reads on `inherit`, and a reader's slot is safe at each of its steps.

use super::{Act, BRIEF, Ice, Inheriting, Inside, at_each_step, freeze};
use crate::{Request, RwLockExt};
use std::sync::Arc;
use support::linux::child::fork;
use support::stage::start;
use support::threads::until;

#[test]
fn a_frozen_reader_holds_up_no_other_reader() {
    for beside in [0, 1] {
        at_each_step(beside, |at| {
            let (lock, ice) = (Arc::new(Inheriting::new(0)), Ice::at(at));
            let (frost, held) = (Arc::clone(&ice), (beside == 1).then(|| lock.read()));
            let nested = |lock: &Inheriting| drop((lock.read(), lock.read()));
            let (victim, _) = start(&lock, move |lock| frost.run(None, || nested(lock)));
            until(|| ice.is_frozen() || victim.is_finished());
            assert!(!ice.is_frozen_inside(lock.engine()));
            start(&lock, nested).0.join().unwrap();
            drop(held);
            assert!(lock.engine().state.load().is_open());
            ice.thaw();
            victim.join().unwrap();
            assert!(lock.try_write().is_some());
            ice.is_frozen()
        });
    }
}

#[test]
fn a_reader_that_enters_or_leaves_a_slot_holds_up_only_those_that_wait_for_its_hold() {
    let freeze = freeze::<Inheriting>;
    freeze("R", Act::Ask("R", Request::new()), "W R", &[2]);
    freeze("R R", Act::Ask("R", BRIEF), "W!", &[3]);
    freeze("U", Act::Ask("R", Request::new()), "W", &[2]);
    freeze("R R", Act::Release, "W", &[2]);
}

#[test]
fn a_writer_that_registers_the_slots_holds_up_only_those_behind_it() {
    let freeze = freeze::<Inheriting>;
    freeze("R R", Act::Ask("W", Request::new()), "R", &[3]);
    freeze("R R", Act::Ask("W", BRIEF), "R", &[3]);
}

/// The lost writer may have registered the forking thread's slot, and not yet counted it in the word.
#[test]
fn a_private_read_outlasts_a_fork_that_loses_a_writer() {
    at_each_step("a writer", |at| {
        let (lock, ice) = (Arc::new(Inheriting::new(0)), Ice::at(at));
        let first = lock.read();
        start(&lock, |lock| drop(lock.read())).0.join().unwrap();
        drop(first);
        let (frost, held) = (Arc::clone(&ice), lock.read());
        let (victim, task) = start(&lock, move |lock| frost.run(None, || drop(lock.write())));
        until(|| ice.is_frozen() || task.sleeps().is_some());
        let is_lost = ice.is_frozen();
        let held = fork(held, |held| {
            assert!(lock.write_with(BRIEF).is_err());
            assert_eq!(lock.snapshot().to_string(), "1 reading");
            drop(held);
            drop(lock.write());
            assert_eq!(lock.snapshot().to_string(), "free");
        });
        ice.thaw();
        drop(held);
        victim.join().unwrap();
        is_lost
    });
}
