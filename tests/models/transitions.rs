//! Upgrades and downgrades.

use super::*;
use crate::{RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Writing};

#[test]
fn an_upgrade_waits_for_a_reader_and_stays_ahead_of_a_writer() {
    check(THREE, &["u!/", "u!/u", "u!/u!"], |lock| {
        let held = lock.upgradable_read();
        let (r, w) = (
            reader(lock),
            spawn(lock, |lock| lock.write_expedited().add('!')),
        );
        Upgradable::upgrade(held).add('u');
        join([w]) + &r.join().unwrap()
    });
}

#[test]
fn a_timed_upgrade_races_the_last_reader() {
    check(TWO, &["/", "u/", "u/u"], |lock| {
        let held = lock.upgradable_read();
        let r = reader(lock);
        match Upgradable::try_upgrade_for(held, TIMEOUT) {
            Ok(writing) => writing.add('u'),
            Err(still) => assert_eq!(still.get(), ""),
        }
        r.join().unwrap()
    });
}

#[test]
fn an_upgrade_that_times_out_lets_readers_in() {
    check(TWO, &["/"], |lock| {
        let (_reading, held) = (lock.read(), lock.upgradable_read());
        let r = reader(lock);
        let _still = Upgradable::try_upgrade_for(held, TIMEOUT).unwrap_err();
        r.join().unwrap()
    });
}

#[test]
fn a_polled_upgrade_passes_a_waiting_writer() {
    check(TWO, &["uw/"], |lock| {
        let held = lock.upgradable_read();
        let w = writer(lock, 'w');
        Upgradable::try_upgrade(held).unwrap().add('u');
        join([w])
    });
}

#[test]
fn a_downgrade_publishes_the_write_to_a_reader_that_joins_it() {
    check(TWO, &["a/a"], |lock| {
        let held = lock.write();
        let r = reader(lock);
        held.add('a');
        let _reading = Writing::downgrade(held);
        r.join().unwrap()
    });
}

#[test]
fn two_downgrades_let_no_writer_in_between() {
    check(THREE, &["aw/a", "aw/aw"], |lock| {
        let held = lock.write();
        let (w, u) = (
            writer(lock, 'w'),
            spawn(lock, |lock| lock.upgradable_read().get()),
        );
        held.add('a');
        assert_eq!(
            Upgradable::downgrade(Writing::downgrade_to_upgradable(held)).get(),
            "a"
        );
        join([w]) + &u.join().unwrap()
    });
}
