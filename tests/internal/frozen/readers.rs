//! Reads do not wait for reads on `inherit`, and a reader's slot is safe at each of its steps.

use super::{Act, BRIEF, Ice, Inheriting, Inside, at_each_step, freeze};
use crate::{Request, RwLockExt};
use std::sync::Arc;
use support::linux::child::fork;
use support::stage::start;
use support::threads::until;

/// One read in a private slot, to which a thread's reads move when the word cannot count them all.
fn private_read(lock: &Inheriting) -> impl Sized {
    let [one, ..] = [(); 8].map(|()| lock.read());
    one
}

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
        let (frost, held) = (Arc::clone(&ice), private_read(&lock));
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

/// The lost reader may have put its read in a slot, and be about to find the write.
#[test]
fn a_fork_under_a_write_leaves_no_reader_behind() {
    at_each_step("a reader", |at| {
        let (lock, ice) = (Arc::new(Inheriting::new(0)), Ice::at(at));
        let (frost, first) = (Arc::clone(&ice), lock.read());
        let (victim, _) = start(&lock, move |lock| frost.run(None, || drop(lock.read())));
        until(|| ice.is_frozen() || victim.is_finished());
        drop(first);
        let is_lost = ice.is_frozen();
        let held = lock.try_write().map(|held| {
            fork(held, |held| {
                drop(held);
                drop(private_read(&lock));
                assert!(lock.try_write().is_some());
            })
        });
        ice.thaw();
        drop(held);
        victim.join().unwrap();
        is_lost
    });
}

#[test]
fn a_private_read_from_before_a_fork_is_released_beside_a_newer_hold() {
    let lock = Inheriting::new(0);
    let held = private_read(&lock);
    drop(fork(held, |held| {
        let _newer = lock.upgradable_read();
        drop(held);
        assert_eq!(lock.snapshot().to_string(), "upgradable");
    }));
}

/// That read is on record under an id that is gone, as a lost reader's would be. Nothing registers it,
/// since the two waiters conflict with no read. The second keeps the word closed.
#[test]
fn a_private_read_from_before_a_fork_outlasts_the_release_of_a_newer_read_in_a_pass() {
    static GATE: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let lock = Arc::new(Inheriting::new(0));
    let held = private_read(&lock);
    drop(fork(held, |_held| {
        let (gate, upgradable, newer) = (GATE.lock(), lock.upgradable_read(), lock.read());
        let stay = |lock: &Inheriting| drop((lock.upgradable_read(), GATE.lock()));
        let waiters = [(); 2].map(|()| start(&lock, stay).0);
        until(|| lock.waiting() == 2);
        drop((upgradable, newer, gate));
        support::stage::join(waiters);
        assert!(lock.try_write().is_none());
    }));
}

/// While the onlooker is frozen, the read moves from a private slot to the word.
#[test]
fn an_onlooker_sees_a_hold_wherever_it_moves() {
    at_each_step("an onlooker", |at| {
        let (lock, ice) = (Arc::new(Inheriting::new(0)), Ice::at(at));
        let (frost, _held) = (Arc::clone(&ice), private_read(&lock));
        let (onlooker, _) = start(&lock, move |lock| frost.run(None, || lock.is_locked()));
        until(|| ice.is_frozen() || onlooker.is_finished());
        assert!(lock.write_with(BRIEF).is_err());
        ice.thaw();
        assert!(onlooker.join().unwrap());
        ice.is_frozen()
    });
}
