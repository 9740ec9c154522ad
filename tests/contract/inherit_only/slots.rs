//! At most `READERS` threads read at once.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Error, Request, RwLockExt, inherit};
use std::time::Duration;
use support::contender::OursInheriting;
use support::play::run_on;
use support::scene::{Scene, Upgrade, WithSlots, patient_forms};

/// Both slots are taken, by A and B.
fn full() -> Scene<WithSlots<2>> {
    let mut s = Scene::of(WithSlots::default());
    s.take("A", Read).take("B", Read);
    s
}

#[test]
fn thirty_two_threads_read_at_once_by_default() {
    let readers = |last: u32| (1..=last).map(|n| format!("R{n}")).collect::<Vec<_>>();
    assert_eq!(
        run_on::<OursInheriting>(&readers(33).join(" ")),
        format!("{{{}}} R33", readers(32).join(" "))
    );
}

#[test]
fn a_further_reader_waits_in_its_place_for_either_slot() {
    for form in patient_forms() {
        for (leaves, stays) in [("A", "B"), ("B", "A")] {
            let mut s = full();
            s.ask("C", Read, form).take("D", Write).take("E", Read);
            assert_eq!(s.holders(), "A B");
            assert_eq!(s.release(leaves).holders(), format!("{stays} C"));
            assert_eq!(s.release(stays).snapshot(), "1 reading | W R");
        }
    }
}

#[test]
fn a_further_reader_that_cannot_wait_fails_and_leaves_nothing_behind() {
    let mut s = full();
    for access in [Read, Upgradable] {
        for (form, error) in [
            (Request::poll().expedited(), Error::WouldBlock),
            (Request::timeout(Duration::from_millis(3)), Error::TimedOut),
        ] {
            assert_eq!(s.ask("C", access, form).outcome("C"), Some(error));
            assert_eq!(s.snapshot(), "2 reading");
        }
    }
}

#[test]
fn nested_reads_share_a_slot_until_the_last_ends() {
    let mut s = full();
    s.take("A", Read).take("A", Upgradable).take("C", Read);
    assert_eq!(s.snapshot(), "3 reading, upgradable | R");
    assert_eq!(s.release("A").release("A").holders(), "A B");
    assert_eq!(s.release("A").holders(), "B C");
}

#[test]
fn a_nested_read_waits_behind_a_waiter_for_a_slot_unless_it_is_expedited() {
    let mut s = full();
    s.take("C", Read).ask("A", Read, Request::new().expedited());
    assert_eq!(s.take("B", Read).snapshot(), "3 reading | R R");
    assert_eq!(s.release("A").release("A").snapshot(), "3 reading");
}

#[test]
fn an_upgrade_and_a_downgrade_need_no_further_slot() {
    let mut s = Scene::of(WithSlots::<1>::default());
    s.take("A", Upgradable).take("B", Read);
    assert_eq!(s.upgrade("A", Upgrade::Poll).snapshot(), "writing | R");
    assert_eq!(s.downgrade("A", Read).snapshot(), "1 reading | R");
    assert_eq!(s.lock.take_peak_waiting(), 1);
}

#[test]
fn a_slot_costs_six_bytes() {
    let extra = size_of::<inherit::RawRwLock<64>>() - size_of::<inherit::RawRwLock<32>>();
    assert_eq!(extra, 32 * 6);
}
