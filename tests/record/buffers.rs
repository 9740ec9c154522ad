//! What a thread's buffer keeps, what it costs the thread, and its limits.

use crate::{entry_of, named, on_thread, recorded, row, start};
use fifo_rwlock::Access::Write;
use fifo_rwlock::lock_api::RwLockWriteGuard;
use fifo_rwlock::{RwLock, RwLockExt, record};
use std::sync::Arc;
use support::heap::allocations;
use support::scene::scene;

/// The names of the recorded entries' locks, in a row.
fn locks() -> String {
    let recording = record::capture();
    recording
        .entries()
        .iter()
        .map(|entry| entry.lock.unwrap())
        .collect()
}

/// Reads a lock named after each letter in turn.
fn read_each(letters: &'static str) {
    (0..letters.len()).for_each(|at| drop(named(&letters[at..=at]).read()));
}

#[test]
fn a_thread_keeps_its_latest_entries_through_a_change_of_size() {
    let _turn = start();
    let held = named("_");
    record::prepare_thread(3);
    let _writing = held.write();
    for (size, more, kept) in [
        (3, "abcde", "_cde"),
        (5, "f", "_cdef"),
        (5, "gh", "_defgh"),
        (2, "", "_gh"),
        (2, "i", "_hi"),
        (0, "j", "_"),
    ] {
        record::prepare_thread(size);
        read_each(more);
        assert_eq!(locks(), kept);
    }
}

#[test]
fn what_is_in_progress_outlasts_any_number_of_later_requests() {
    let _turn = start();
    let mut scene = scene();
    let lock = Arc::clone(&scene.lock.lock);
    record::prepare_thread(1);
    let _writing = lock.write();
    scene.take("waiter", Write);
    (0..5000).for_each(|_| read_each("a"));
    assert_eq!(recorded(), "W+ W? R");
}

#[cfg(target_os = "linux")]
#[test]
fn new_threads_take_over_the_buffer_of_one_that_has_ended() {
    support::linux::child::passes_in_child(|| {
        let _turn = start();
        for name in 0..1000 {
            on_thread(&name.to_string(), || {
                record::prepare_thread(5);
                read_each("ab");
            });
        }
        let recording = record::capture();
        let names = recording
            .entries()
            .iter()
            .map(|entry| entry.thread_name.as_deref().unwrap());
        assert_eq!(Vec::from_iter(names), ["997", "998", "998", "999", "999"]);
        assert!(recording.sites().iter().all(|site| site.requests == 1000));
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_new_thread_overwrites_the_oldest_entry_of_a_buffer_that_has_changed_size() {
    support::linux::child::passes_in_child(|| {
        let _turn = start();
        on_thread("first", || {
            record::prepare_thread(2);
            read_each("abc");
            let held = named("_");
            let _writing = held.write();
            record::prepare_thread(5);
            read_each("de");
        });
        on_thread("second", || {
            record::prepare_thread(5);
            read_each("f");
        });
        assert_eq!(locks(), "c_def");
    });
}

#[test]
fn a_hold_that_its_thread_has_leaked_stays_in_progress() {
    let _turn = start();
    let lock = named("leaked");
    on_thread("leaker", || std::mem::forget(lock.write()));
    on_thread("next", || read_each("a"));
    let recording = record::capture();
    assert_eq!(row(recording.entries()), "W+ R");
    assert_eq!(entry_of(&recording, "leaker").lock, Some("leaked"));
}

/// Requests of several kinds, on new locks.
fn use_new_locks(count: usize) {
    for _ in 0..count {
        let lock = RwLock::new(0);
        drop((RwLockWriteGuard::downgrade(lock.write()), lock.try_write()));
        lock.write_delegated(|value| *value += 1);
    }
}

#[test]
fn a_prepared_thread_allocates_nothing_nor_do_start_and_stop() {
    let _turn = start();
    record::prepare_thread(16);
    let work = || {
        record::start();
        use_new_locks(1000);
        record::stop();
    };
    assert_eq!(allocations(work), 0);
    assert_eq!(
        record::capture()
            .sites()
            .iter()
            .map(|site| site.requests)
            .sum::<u64>(),
        4000
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_prepared_thread_makes_no_system_call_but_for_the_clock() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    static IS_DONE: AtomicBool = AtomicBool::new(false);

    support::linux::child::passes_in_child(|| {
        let _turn = start();
        std::thread::spawn(|| {
            record::prepare_thread(16);
            let (allow, kill) = (libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_KILL_PROCESS);
            support::linux::seccomp::filter(libc::SYS_clock_gettime, allow, kill);
            use_new_locks(1000);
            record::stop();
            IS_DONE.store(true, Relaxed);
            // To end would be a system call.
            loop {
                std::hint::spin_loop();
            }
        });
        support::threads::until(|| !recorded().is_empty() && IS_DONE.load(Relaxed));
    });
}

/// Each allocation of a capture waits here for another thread to record.
#[test]
fn a_capture_that_is_held_up_delays_no_prepared_thread() {
    use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
    static TURN: AtomicU8 = AtomicU8::new(0);
    const RECORD: u8 = 1;
    const END: u8 = 2;

    let _turn = start();
    let let_it_record = || {
        TURN.store(RECORD, SeqCst);
        while TURN.load(SeqCst) == RECORD {
            std::thread::yield_now();
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            record::prepare_thread(16);
            while TURN.load(SeqCst) != END {
                if TURN.load(SeqCst) == RECORD {
                    use_new_locks(1);
                    TURN.store(0, SeqCst);
                }
                std::thread::yield_now();
            }
        });
        let_it_record();
        support::heap::before_each_allocation(let_it_record, || drop(record::capture()));
        TURN.store(END, SeqCst);
    });
    assert!(record::capture().sites()[0].requests > 2);
}

#[test]
fn requests_past_the_limit_on_sites_are_counted() {
    let _turn = start();
    record::prepare_thread(2560);
    let use_sites = |count| (0..count).for_each(|n| drop(named(format!("{n}").leak()).read()));
    use_sites(256);
    assert!(!record::capture().to_string().contains("left out"));
    record::start();
    use_sites(2560);
    let recording = record::capture();
    assert_eq!(
        (recording.entries().len(), recording.sites().len()),
        (2560, 256)
    );
    assert!(recording.to_string().ends_with("limit of 256 sites: 2304"));
    record::start();
    read_each("a");
    assert_eq!(record::capture().to_string().lines().count(), 2);
}

#[test]
fn requests_past_the_limit_on_nested_holds_are_counted() {
    let _turn = start();
    let locks = Vec::from_iter((0..640).map(|_| named("a")));
    drop(Vec::from_iter(locks.iter().map(|lock| lock.write())));
    read_each("b");
    let recording = record::capture();
    assert_eq!(row(recording.entries()), "W ".repeat(64) + "R");
    assert!(
        recording
            .to_string()
            .ends_with("limit of 64 nested holds: 576")
    );
    assert!(!recording.explain(&recording.entries()[0]).is_complete);
}

#[test]
fn a_request_that_panics_leaves_no_entry() {
    let _turn = start();
    let lock = named("crowded");
    record::stop();
    (0..1 << 24).for_each(|_| std::mem::forget(lock.read()));
    record::start();
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| drop(lock.read()))).unwrap_err();
    assert_eq!(recorded(), "");
}
