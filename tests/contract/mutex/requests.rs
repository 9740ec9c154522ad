//! Waits on a condition variable that take a `Request`.

use fifo_rwlock::{Cancellation, CondvarExt, Error, MutexExt, Request};
use std::time::Instant;
use support::family::AnyMutex;
use support::mutex_log::{BRIEF, MutexLog};
use support::scene::HOUR;
use support::threads::until;

support::for_each_family! {
    on { mutex: all }
    a_cancel_ends_only_the_waits_that_name_it_and_they_return_with_the_mutex,
    a_wait_that_has_been_notified_is_not_cancelled,
    a_poll_or_a_cancelled_request_keeps_the_mutex,
    an_expedited_wait_takes_the_mutex_back_ahead_of_ordinary_requests,
    one_deadline_covers_all_the_waits_for_a_condition,
    a_condition_that_has_become_false_is_no_failure,
}

/// Has a thread begin to wait. It logs its name, and its error if it fails.
fn wait<M: AnyMutex>(mutex: &MutexLog<M>, name: &'static str, request: Request) {
    mutex.enter(move |log, changed| {
        let failure = M::condvar_ext(changed).wait_with(log, request).err();
        log.push(failure.map_or(name.into(), |error| format!("{name}:{error:?}")));
    });
}

fn a_cancel_ends_only_the_waits_that_name_it_and_they_return_with_the_mutex<M: AnyMutex>() {
    for form in [Request::new(), Request::timeout(HOUR)] {
        let (mutex, [job, other]) = (
            MutexLog::<M>::default(),
            [(); 2].map(|()| Cancellation::new()),
        );
        wait(&mutex, "A", form.cancel_on(&other));
        wait(&mutex, "B", form.cancel_on(&job));
        wait(&mutex, "C", form);
        let holding = mutex.log.lock();
        job.cancel();
        until(|| mutex.ext().waiting() == 1);
        assert_eq!(mutex.changed.notify_all(), 2);
        drop(holding);
        assert_eq!(mutex.order(), "B:Cancelled A C");
    }
}

fn a_wait_that_has_been_notified_is_not_cancelled<M: AnyMutex>() {
    let (mutex, job) = (MutexLog::<M>::default(), Cancellation::new());
    wait(&mutex, "A", Request::new().cancel_on(&job));
    let holding = mutex.log.lock();
    assert!(mutex.changed.notify_one());
    job.cancel();
    mutex.ask("B", Request::new());
    drop(holding);
    assert_eq!(mutex.order(), "A B");
}

fn a_poll_or_a_cancelled_request_keeps_the_mutex<M: AnyMutex>() {
    let (mutex, job) = (MutexLog::<M>::default(), Cancellation::new());
    let (mut log, changed) = (mutex.log.lock(), M::condvar_ext(&mutex.changed));
    mutex.ask("A", Request::new());
    job.cancel();
    for (request, error) in [
        (Request::poll(), Error::WouldBlock),
        (Request::new().cancel_on(&job), Error::Cancelled),
        (Request::poll().cancel_on(&job), Error::Cancelled),
    ] {
        assert_eq!(changed.wait_with(&mut log, request), Err(error));
        assert_eq!(
            changed.wait_while_with(&mut log, |_| true, request),
            Err(error)
        );
        assert!(log.is_empty());
    }
}

fn an_expedited_wait_takes_the_mutex_back_ahead_of_ordinary_requests<M: AnyMutex>() {
    let (mutex, job) = (MutexLog::<M>::default(), Cancellation::new());
    wait(&mutex, "N", Request::new().expedited());
    wait(&mutex, "C", Request::new().expedited().cancel_on(&job));
    let holding = mutex.log.lock();
    mutex.ask("A", Request::new());
    assert!(mutex.changed.notify_one());
    job.cancel();
    until(|| mutex.ext().waiting() == 3);
    drop(holding);
    assert_eq!(mutex.order(), "N C:Cancelled A");
}

/// A timeout that started again at each notification would never end.
fn one_deadline_covers_all_the_waits_for_a_condition<M: AnyMutex>() {
    let (mutex, limit) = (MutexLog::<M>::default(), 40 * BRIEF);
    mutex.enter(move |log, changed| {
        let (start, request) = (Instant::now(), Request::timeout(limit));
        let result = M::condvar_ext(changed).wait_while_with(log, |_| true, request);
        log.push(format!("{result:?} {}", start.elapsed() >= limit));
    });
    until(|| !mutex.changed.notify_one() && !mutex.so_far().is_empty());
    assert_eq!(mutex.order(), "Err(TimedOut) true");
}

fn a_condition_that_has_become_false_is_no_failure<M: AnyMutex>() {
    let (mutex, job) = (MutexLog::<M>::default(), Cancellation::new());
    let request = Request::new().cancel_on(&job);
    mutex.enter(move |log, changed| {
        let result = M::condvar_ext(changed).wait_while_with(log, |log| log.is_empty(), request);
        log.push(format!("{result:?}"));
    });
    mutex.log.lock().push("unnotified".into());
    job.cancel();
    assert_eq!(mutex.order(), "unnotified Ok(())");
}
