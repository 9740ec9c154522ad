//! The same scripts with the recorder running. After every step, a capture has to agree with the model.
//!
//! The lock is at rest between steps, so that fixes the order of all the requests, grants and ends.

use super::{Model, Run, Step, THREADS, access, step};
use fifo_rwlock::record::{self, Entry, Recording};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};
use std::time::Instant;
use support::linux::child::passes_in_child;
use support::scene::AnyLock;

fn who(entry: &Entry) -> usize {
    entry.thread_name.as_deref().unwrap().parse().unwrap()
}

/// The entries in progress are the model's holds, and its waiters in order of arrival.
fn shows_the_model(recording: &Recording, model: &Model) -> TestCaseResult {
    let open = recording
        .entries()
        .iter()
        .filter(|entry| entry.ended.is_none());
    let (holds, waits): (Vec<_>, Vec<_>) = open.partition(|entry| entry.granted.is_some());
    for thread in 0..THREADS {
        let own = holds.iter().filter(|hold| who(hold) == thread);
        let modelled = model.holds(thread).iter().copied().map(access);
        prop_assert_eq!(
            Vec::from_iter(own.map(|hold| hold.access)),
            Vec::from_iter(modelled)
        );
    }
    let waits = waits
        .iter()
        .map(|wait| (who(wait), wait.access, wait.expedited, wait.upgrade));
    let modelled = model.arrivals.iter().map(|&who| {
        let want = model.queue.iter().find(|want| want.who == who).unwrap();
        (who, access(want.kind), want.expedited, want.upgrade)
    });
    prop_assert_eq!(Vec::from_iter(waits), Vec::from_iter(modelled));
    Ok(())
}

/// Each time of `after` is as `before` had it, or lies after `start`, when `before` was captured.
/// The step itself would be too late a bound, since a timeout can come between two steps.
fn follows(before: &[Entry], after: &[Entry], start: Instant) -> TestCaseResult {
    prop_assert!(after.len() >= before.len());
    let times = |entry: &Entry| [Some(entry.asked), entry.granted, entry.ended];
    for (index, entry) in after.iter().enumerate() {
        let earlier = before.get(index);
        for (was, is) in earlier
            .map_or([None; 3], times)
            .into_iter()
            .zip(times(entry))
        {
            prop_assert!(
                was == is || (was.is_none() && is >= Some(start)),
                "{entry:?}"
            );
        }
        prop_assert!(earlier.is_none_or(|earlier| earlier.waited == entry.waited));
    }
    Ok(())
}

fn is_recorded_truly<L: AnyLock>(nesting: bool) {
    let config = Config {
        failure_persistence: None,
        rng_seed: RngSeed::Fixed(2),
        cases: Config::default().cases / 8,
        ..Config::default()
    };
    let play = |script: Vec<Step>| {
        record::start();
        let mut run = Run::<L>::new(None);
        let (mut entries, mut captured) = (Vec::new(), Instant::now());
        script.into_iter().try_for_each(|step| {
            run.play(step, nesting)?;
            let start = std::mem::replace(&mut captured, Instant::now());
            let recording = record::capture();
            // This rejects the script if a request may have expired before the capture.
            run.compare()?;
            shows_the_model(&recording, &run.model)?;
            follows(&entries, recording.entries(), start)?;
            entries = recording.entries().to_vec();
            let requests = recording.sites().iter().map(|site| site.requests);
            prop_assert_eq!(requests.sum::<u64>(), entries.len() as u64);
            Ok(())
        })
    };
    // A process has one recorder.
    passes_in_child(|| {
        let result = TestRunner::new(config).run(&prop::collection::vec(step(), 1..60), play);
        result.unwrap_or_else(|failure| panic!("{failure}"));
    });
}

#[test]
fn the_plain_lock_is_recorded_truly() {
    is_recorded_truly::<fifo_rwlock::RwLock<u64>>(true);
}

#[test]
fn the_checked_lock_is_recorded_truly() {
    is_recorded_truly::<fifo_rwlock::checked::RwLock<u64>>(false);
}

#[test]
fn the_inherit_lock_is_recorded_truly() {
    is_recorded_truly::<fifo_rwlock::inherit::RwLock<u64>>(true);
}
