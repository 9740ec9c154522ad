//! `capture`, `start` and `stop` against threads that are recording. This is a program of its own,
//! since it keeps every CPU busy, and `.ci/sanitize` builds it alone.

mod common;

use common::{named, on_thread, spell, start};
use fifo_rwlock::record::{self, Entry, Recording};
use fifo_rwlock::{Access, Request};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;
use support::subject::Subject;

const THREADS: usize = 4;

/// Their lengths differ, so that an entry made of two would have none of them.
const NAMES: [&str; THREADS] = ["a", "bb", "ccc", "dddd"];

/// Requests of every form on the shared lock, inside a hold of the thread's own lock.
fn work<L: Subject>(shared: &L, name: &'static str, random: &mut fastrand::Rng) {
    let forms = [
        Request::new(),
        Request::poll(),
        Request::timeout(Duration::from_micros(20)),
    ];
    let own = named(name);
    record::prepare_thread(random.usize(..40));
    for _ in 0..200 {
        let _own = own.read();
        let form = random.choice(forms).unwrap();
        match random.bool() {
            true => drop(shared.ask(*random.choice(L::ACCESSES).unwrap(), form)),
            false => _ = shared.delegate(*random.choice(L::DELEGATED).unwrap(), form, || ()),
        }
    }
}

fn overlap(earlier: &Entry, later: &Entry) -> bool {
    earlier
        .ended
        .is_none_or(|ended| Some(ended) > later.granted)
        && later
            .ended
            .is_none_or(|ended| Some(ended) > earlier.granted)
}

/// Returns how many holds of the shared lock it has compared.
fn check(recording: &Recording) -> usize {
    let entries = recording.entries();
    assert!(entries.is_sorted_by_key(|entry| entry.asked));
    for entry in entries {
        let times = [Some(entry.asked), entry.granted, entry.ended];
        assert!(
            times.iter().flatten().is_sorted(),
            "{}: {entry:?}",
            spell(entry)
        );
        let is_own = entry.lock == entry.thread_name.as_deref() && entry.at.file() == file!();
        assert!(is_own || entry.lock.is_none(), "{entry:?}");
    }
    for site in recording.sites() {
        assert!(site.failures.max(site.waits) <= site.requests, "{site:?}");
        assert!(site.longest_hold <= site.total_hold, "{site:?}");
    }
    let is_shared_hold = |entry: &&Entry| entry.lock.is_none() && entry.granted.is_some();
    let holds = Vec::from_iter(entries.iter().filter(is_shared_hold));
    for (index, later) in holds.iter().enumerate() {
        for earlier in &holds[..index] {
            let accesses = [earlier.access, later.access];
            let may_share = accesses.contains(&Access::Read) && !accesses.contains(&Access::Write);
            assert!(
                may_share || !overlap(earlier, later),
                "{earlier:?} overlaps {later:?}"
            );
        }
    }
    holds.len()
}

/// Runs `watch` while threads start, record on one lock, and end.
fn beside_recording_threads<L: Subject>(watch: impl FnOnce()) {
    struct SetOnDrop<'a>(&'a AtomicBool);
    impl Drop for SetOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }

    let (shared, is_done) = (&L::default(), &AtomicBool::new(false));
    thread::scope(|scope| {
        let start = |(seed, name)| {
            scope.spawn(move || {
                let mut random = fastrand::Rng::with_seed(seed);
                while !is_done.load(Relaxed) {
                    on_thread(name, || work(shared, name, &mut random));
                }
            })
        };
        let (threads, done) = (
            Vec::from_iter((0..).zip(NAMES).map(start)),
            SetOnDrop(is_done),
        );
        watch();
        drop(done);
        // ThreadSanitizer sees a join, but not the wait at the end of a scope, which is inside std.
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    });
}

fn a_capture_shows_whole_entries_and_no_conflicting_holds<L: Subject>() {
    let _turn = start();
    beside_recording_threads::<L>(|| {
        let mut busy_captures = 0;
        while busy_captures < 1000 {
            match fastrand::u8(..16) {
                0 => record::stop(),
                1..4 => record::start(),
                _ => busy_captures += usize::from(check(&record::capture()) > 1),
            }
        }
    });
    let recording = record::capture();
    let mut entries = recording.entries().iter();
    assert_eq!(entries.find(|entry| entry.ended.is_none()), None);
}

support::for_each_family! {
    on { rwlock: [plain, inherit] }
    a_capture_shows_whole_entries_and_no_conflicting_holds,
}
