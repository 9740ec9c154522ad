//! `Cancellation`, `Request` and `Error::Cancelled` as values.

use fifo_rwlock::{Cancellation, Error, Request, RwLock, RwLockExt};
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;
use std::{io, iter};

fn fails(request: Request) -> bool {
    let error = RwLock::new(()).write_with(request).err();
    error
        .inspect(|&error| assert_eq!(error, Error::Cancelled))
        .is_some()
}

#[test]
fn cancelling_is_for_good() {
    let job = Cancellation::default();
    assert_eq!(format!("{job:?}"), "Cancellation { is_cancelled: false }");
    for _ in 0..3 {
        job.cancel();
        assert!(job.is_cancelled() && fails(Request::new().cancel_on(&job)));
    }
    assert_eq!(format!("{job:?}"), "Cancellation { is_cancelled: true }");
}

/// A new `Cancellation` takes over the memory of one that was dropped.
#[test]
fn a_request_stays_cancelled_after_its_cancellation_is_dropped() {
    let mut stale = Vec::new();
    for round in 0..10 {
        let jobs = Vec::from_iter(iter::repeat_with(Cancellation::new).take(20));
        let fresh = Vec::from_iter(jobs.iter().map(|job| Request::new().cancel_on(job)));
        assert!(stale.iter().copied().all(fails));
        assert!(
            !fresh
                .iter()
                .any(|&request| fails(request) || stale.contains(&request))
        );
        if round % 2 == 0 {
            jobs.iter().for_each(Cancellation::cancel);
        }
        stale.extend(fresh);
    }
}

#[test]
fn a_request_names_only_its_latest_cancellation() {
    let (cancelled, live) = (Cancellation::new(), Cancellation::new());
    cancelled.cancel();
    assert!(!fails(
        Request::new().cancel_on(&cancelled).cancel_on(&live)
    ));
    assert!(fails(
        Request::new()
            .cancel_on(&live)
            .cancel_on(&cancelled)
            .expedited()
    ));
}

#[test]
fn the_io_error_is_not_one_that_callers_retry() {
    let error = io::Error::from(Error::Cancelled);
    assert_eq!(error.kind(), io::ErrorKind::Other);
    assert_eq!(error.to_string(), "the request for the lock was cancelled");
    assert_eq!(error.downcast::<Error>().unwrap(), Error::Cancelled);
}

#[test]
fn a_request_is_still_plain_data() {
    const POLL: Request = Request::poll();
    const ORDINARY: Request = Request::new();
    static URGENT: Request = Request::timeout(Duration::from_millis(2)).expedited();

    fn shareable<T: Debug + Default + Send + Sync + UnwindSafe + RefUnwindSafe + 'static>() {}
    fn copyable<T: Copy + Eq + Unpin>() {}

    shareable::<Cancellation>();
    shareable::<Request>();
    copyable::<Request>();
    let name = |request| match request {
        POLL => "poll",
        ORDINARY => "ordinary",
        _ => "other",
    };
    let job = Cancellation::new();
    let cancellable = ORDINARY.cancel_on(&job);
    assert_eq!(cancellable, ORDINARY.cancel_on(&job));
    assert_eq!(
        [POLL, Request::default(), URGENT, cancellable].map(name),
        ["poll", "ordinary", "other", "other"]
    );
}
