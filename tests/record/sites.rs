//! The totals of sites, and their table.

use crate::{named, on_thread, start};
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::record::{self, Entry, Recording};
use fifo_rwlock::{Request, RwLock};
use std::thread;
use std::time::Duration;
use support::scene::scene;

#[test]
fn the_totals_are_those_of_the_entries_on_all_threads() {
    let _turn = start();
    let mut scene = scene();
    scene
        .take("A", Write)
        .take("B", Write)
        .ask("C", Write, Request::poll());
    scene
        .take("C", Write)
        .release("A")
        .release("B")
        .release("C");

    let recording = record::capture();
    let [site] = recording.sites() else {
        panic!("{recording}")
    };
    let wait = |entry: &Entry| entry.granted.or(entry.ended).unwrap() - entry.asked;
    let hold = |entry: &Entry| Some(entry.ended? - entry.granted?);
    let waits = || recording.entries().iter().map(wait);
    let holds = || recording.entries().iter().filter_map(hold);
    assert_eq!((site.requests, site.waits, site.failures), (4, 2, 1));
    assert_eq!(
        (site.total_wait, Some(site.longest_wait)),
        (waits().sum(), waits().max())
    );
    assert_eq!(
        (site.total_hold, Some(site.longest_hold)),
        (holds().sum(), holds().max())
    );
}

#[test]
fn the_totals_outlast_their_entries_and_their_threads() {
    let _turn = start();
    let (lock, long) = (named("a"), Duration::from_millis(2));
    for _ in 0..3 {
        on_thread("worker", || {
            record::prepare_thread(2);
            for pause in [long].into_iter().chain([Duration::ZERO; 9]) {
                let _writing = lock.write();
                thread::sleep(pause);
            }
        });
    }
    let recording = record::capture();
    let [site] = recording.sites() else {
        panic!("{recording}")
    };
    assert!(recording.entries().len() <= 6);
    assert_eq!(site.requests, 30);
    assert!(site.longest_hold >= long && site.total_hold >= 3 * long);
}

#[test]
fn a_site_is_a_name_a_line_and_an_access() {
    let _turn = start();
    let same_text = String::from("a").leak();
    let locks = [
        named("a"),
        named(same_text),
        named("b"),
        RwLock::new(0),
        RwLock::new(0),
    ];
    for lock in &locks {
        drop(lock.read());
    }
    drop(locks[0].read());
    let recording = record::capture();
    let counts = recording
        .sites()
        .iter()
        .map(|site| (site.lock, site.requests));
    let mut counts = Vec::from_iter(counts);
    counts.sort();
    assert_eq!(
        counts,
        [(None, 2), (Some("a"), 1), (Some("a"), 2), (Some("b"), 1)]
    );
}

#[test]
fn what_is_in_progress_counts_with_its_length_so_far() {
    let _turn = start();
    let mut scene = scene();
    scene.take("A", Write).take("B", Read);
    let so_far = Duration::from_millis(1);
    thread::sleep(so_far);
    let recording = record::capture();
    let [write, read] = recording.sites() else {
        panic!("{recording}")
    };
    assert!(write.longest_hold > read.longest_wait && read.longest_wait >= so_far);
    assert_eq!(
        (read.requests, read.waits, read.longest_hold),
        (1, 1, Duration::ZERO)
    );
}

#[test]
fn the_table_has_the_longest_hold_first() {
    let _turn = start();
    let (outer, inner) = (named("outer"), named("inner"));
    let writing = outer.write();
    for _ in 0..2 {
        drop(inner.try_read());
    }
    drop(writing);

    let recording = record::capture();
    let table = recording.to_string();
    let cells = |line| {
        Vec::from_iter(
            str::split(line, "  ")
                .map(str::trim)
                .filter(|cell| !cell.is_empty()),
        )
    };
    let rows = Vec::from_iter(table.lines().map(cells));
    let [first, second] = recording.sites() else {
        panic!("{table}")
    };
    let time = |time: Duration| format!("{time:.1?}");
    assert_eq!(rows.len(), 3);
    assert_eq!(rows[0][..2], ["longest hold", "mean hold"]);
    assert_eq!(
        rows[1][4..],
        ["1", "0", "0", "write", "outer", &first.at.to_string()]
    );
    assert_eq!(
        rows[2][..2],
        [time(second.longest_hold), time(second.total_hold / 2)]
    );
    assert_eq!(rows[2][4..9], ["2", "0", "0", "read", "inner"]);
}

#[test]
fn the_table_lines_up_and_a_failure_is_in_no_mean_hold() {
    let _turn = start();
    let lock = named("a");
    drop([(); 2].map(|()| lock.try_write()));
    let recording = record::capture();
    let (table, site) = (recording.to_string(), &recording.sites()[0]);
    let (hold, wait) = (site.total_hold, site.longest_wait);
    let row = format!(
        "{hold:>12.1?}  {hold:>9.1?}  {wait:>12.1?}  {:>9.1?}         2      0         1  write   a     {}",
        site.total_wait / 2,
        site.at
    );
    assert_eq!(table.lines().nth(1), Some(&*row));
}

#[test]
fn a_recording_can_be_shared_between_threads() {
    let _turn = start();
    let recording: Recording = on_thread("capturing", record::capture);
    assert_eq!(
        on_thread("printing", || recording.to_string().lines().count()),
        1
    );
}
