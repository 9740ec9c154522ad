//! What the benchmarks lean on: the locks written to compare with, and the notation for loads.

#![cfg(target_os = "linux")]

use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use support::contender::Contender;
use support::linux::inheriting::InheritingMutex;
use support::threads::until;
use support::ticket::Ticket;
use support::watchdog::Watchdog;
use support::workload::load::Load;

fn loses_no_write<L: Contender>() {
    let (_watchdog, lock) = (Watchdog::new(), L::default());
    let count = || {
        for _ in 0..50 {
            lock.writing(|value| {
                let seen = value.load(Relaxed);
                thread::yield_now();
                value.store(seen + 1, Relaxed);
            });
        }
    };
    thread::scope(|scope| {
        scope.spawn(count);
        scope.spawn(count);
    });
    assert_eq!(lock.reading(|value| value.load(Relaxed)), 100);
}

#[test]
fn writers_exclude_each_other() {
    loses_no_write::<Ticket>();
    loses_no_write::<InheritingMutex>();
}

#[test]
fn the_ticket_lock_shares_reads_and_keeps_a_later_reader_behind_a_writer() {
    let (_watchdog, lock) = (Watchdog::new(), Ticket::default());
    thread::scope(|scope| {
        let later = lock.reading(|value| {
            lock.reading(|_| ());
            scope.spawn(|| lock.writing(|value| value.store(1, Relaxed)));
            until(|| lock.asked() == (2, 1));
            let later = scope.spawn(|| lock.reading(|value| value.load(Relaxed)));
            until(|| lock.asked() == (3, 1));
            assert_eq!(value.load(Relaxed), 0);
            later
        });
        assert_eq!(later.join().unwrap(), 1);
    });
}

#[test]
fn a_load_is_threads_writes_section_and_busy_threads() {
    assert_eq!("24/100".parse(), Ok(Load::of(24, 100)));
    assert_eq!("2/10s".parse(), Ok(Load::of(2, 10).short()));
    assert_eq!("8/0l+2".parse(), Ok(Load::of(8, 0).long().beside(2)));
    for bad in ["", "8", "0/10", "8/101", "8/10x", "8/10sl", "8/10+"] {
        assert_eq!(bad.parse::<Load>(), Err(()), "{bad}");
    }
}
