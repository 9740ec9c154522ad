//! The classic policies: each one's exclusion rule, and the behaviour that it is known for.

#![cfg(target_os = "linux")]

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use support::classic::benches::TwoBenches;
use support::classic::monitors::{TakeANumber, TwoConditions};
use support::classic::plain_monitor::PlainMonitor;
use support::classic::switches::{LightSwitch, Turnstile, WriterPriority};
use support::classic::{Classic, Policy};
use support::contender::Contender;
use support::play::run_on;
use support::script::DEFAULT;
use support::watchdog::Watchdog;

fn run<P: Policy>(script: &str) -> String {
    run_on::<Classic<P>>(script)
}

/// Readers and writers never meet, and there are never more than `max_writers` inside.
fn excludes<P: Policy>(max_writers: usize) {
    let _watchdog = Watchdog::new();
    let (lock, inside) = (
        &Classic::<P>::default(),
        &[AtomicUsize::new(0), AtomicUsize::new(0)],
    );
    let section = |side: usize| {
        inside[side].fetch_add(1, SeqCst);
        thread::yield_now();
        let seen = (inside[1 - side].load(SeqCst), inside[1].load(SeqCst));
        inside[side].fetch_sub(1, SeqCst);
        seen.0 == 0 && seen.1 <= max_writers
    };
    thread::scope(|scope| {
        for first in 0..6 {
            scope.spawn(move || {
                for round in first..first + 300 {
                    match round % 3 {
                        0 => assert!(lock.writing(|_| section(1))),
                        _ => assert!(lock.reading(|_| section(0))),
                    }
                }
            });
        }
    });
    assert_eq!(run::<P>("R1 R2 W1"), "{R1 R2} W1");
    assert_eq!(run::<P>("W1 R1 R2"), "W1 {R1 R2}");
}

#[test]
fn the_light_switch_lets_every_later_reader_pass_a_writer() {
    excludes::<LightSwitch>(1);
    assert_eq!(run::<LightSwitch>("R1 W1 R2 R3 R4"), "{R1 R2 R3 R4} W1");
}

#[test]
fn the_turnstile_holds_readers_behind_a_writer_and_favours_neither() {
    excludes::<Turnstile>(1);
    assert_eq!(run::<Turnstile>("R1 W1 R2 W2"), "R1 W1 R2 W2");
    assert_eq!(run::<Turnstile>("W1 W2 R1"), "W1 W2 R1");
}

#[test]
fn writer_priority_lets_every_later_writer_pass_a_reader() {
    excludes::<WriterPriority>(1);
    assert_eq!(run::<WriterPriority>("R1 W1 R2 W2 W3"), "R1 W1 W2 W3 R2");
}

#[test]
fn the_monitor_with_two_conditions_prefers_writers() {
    excludes::<TwoConditions>(1);
    let order = run::<TwoConditions>("R1 W1 R2 W2");
    assert!(
        ["R1 W1 W2 R2", "R1 W2 W1 R2"].contains(&order.as_str()),
        "{order}"
    );
}

#[test]
fn take_a_number_prefers_writers_and_serves_them_in_order() {
    excludes::<TakeANumber>(1);
    assert_eq!(
        run::<TakeANumber>("R1 W1 R2 W2 W3 R3 W4"),
        "R1 W1 W2 W3 W4 {R2 R3}"
    );
}

#[test]
fn the_two_benches_take_turns_and_writers_share() {
    excludes::<TwoBenches>(usize::MAX);
    assert_eq!(run::<TwoBenches>("R1 W1 R2 W2 R3"), "R1 {W1 W2} {R2 R3}");
    assert_eq!(run::<TwoBenches>("W1 W2 R1 W3"), "{W1 W2} R1 W3");
}

#[test]
fn the_plain_monitor_keeps_the_order_of_arrival() {
    excludes::<PlainMonitor>(1);
    assert_eq!(
        run::<PlainMonitor>(DEFAULT),
        "{R1 R2 R3 R4} W1 W2 {R5 R6} W3 R7 W4 R8"
    );
}
