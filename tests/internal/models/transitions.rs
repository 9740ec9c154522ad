//! Upgrades and downgrades.

use super::*;

#[test]
fn an_upgrade_waits_for_a_reader_and_stays_ahead_of_a_writer() {
    check(BOTH, THREE, &["u!/", "u!/u", "u!/u!"], |lock| {
        let mut held = lock.hold(Upgradable);
        let others = [lock.reader(UNTIMED), lock.writer('!', EXPEDITED)];
        assert!(held.upgrade(UNTIMED));
        held.add('u');
        drop(held);
        join(others)
    });
}

#[test]
fn a_timed_upgrade_races_the_last_reader() {
    check(BOTH, TWO, &["/", "u/", "u/u"], |lock| {
        let mut held = lock.hold(Upgradable);
        let r = lock.reader(UNTIMED);
        if held.upgrade(TIMED) {
            held.add('u');
        } else {
            assert_eq!(held.get(), "");
        }
        drop(held);
        join([r])
    });
}

#[test]
fn an_upgrade_that_times_out_lets_readers_in() {
    check(BOTH, THREE, &["/"], |lock| {
        let _reading = lock.hold(Read);
        let u = lock.spawn(|lock| {
            let mut held = lock.hold(Upgradable);
            let r = lock.reader(UNTIMED);
            assert!(!held.upgrade(TIMED));
            r.join()
        });
        join([u])
    });
}

#[test]
fn a_polled_upgrade_passes_a_waiting_writer() {
    check(BOTH, TWO, &["uw/"], |lock| {
        let mut held = lock.hold(Upgradable);
        let w = lock.writer('w', UNTIMED);
        assert!(held.upgrade(POLL));
        held.add('u');
        drop(held);
        join([w])
    });
}

#[test]
fn a_downgrade_publishes_the_write_to_a_reader_that_joins_it() {
    check(BOTH, TWO, &["a/a"], |lock| {
        let mut held = lock.hold(Write);
        let r = lock.reader(UNTIMED);
        held.add('a');
        held.downgrade(Read);
        join([r])
    });
}

#[test]
fn two_downgrades_let_no_writer_in_between() {
    check(BOTH, THREE, &["aw/a", "aw/aw"], |lock| {
        let mut held = lock.hold(Write);
        let w = lock.writer('w', UNTIMED);
        let u = lock.spawn(|lock| lock.hold(Upgradable).get());
        held.add('a');
        held.downgrade(Upgradable);
        held.downgrade(Read);
        assert_eq!(held.get(), "a");
        drop(held);
        join([w, u])
    });
}
