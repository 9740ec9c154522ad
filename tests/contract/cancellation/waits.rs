//! What cancelling does to the queue, for guards and delegated sections alike.

use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Access, Cancellation, Error, Request};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
#[cfg(target_os = "linux")]
use support::linux::pause::Paused;
use support::scene::{AnyLock, HOUR, Scene, patient_forms};
use support::stage::{join, sleeper, start};
use support::subject::Subject;
use support::threads::until;
use support::watchdog::Watchdog;

support::for_each_family! {
    on { rwlock: all, mutex: all }
    every_waiting_request_is_cancelled_and_leaves_nothing_behind,
    a_request_that_is_cancelled_already_fails_even_on_a_free_lock,
    a_cancellable_request_polls_and_times_out_like_any_other,
    a_cancellable_request_keeps_its_place,
    dropping_the_cancellation_ends_a_wait,
    one_cancellation_serves_many_threads_and_locks_and_no_others,
}

support::for_each_family! {
    on { rwlock: all }
    those_behind_a_cancelled_request_are_admitted,
    cancelling_takes_no_hold_away,
}

// A cancellable waiter on `inherit` wakes by itself, so there is no safe moment to pause it.
#[cfg(target_os = "linux")]
support::for_each_family! {
    on { rwlock: [plain, checked, ceiling], mutex: [plain, checked] }
    a_grant_stands_although_its_thread_has_yet_to_see_it,
    cancelling_does_not_wait_for_a_waiter_to_run,
}

#[derive(Clone, Copy, Debug)]
enum Call {
    Guard(Access),
    Delegated(Access),
}

impl Call {
    fn all<L: Subject>() -> impl Iterator<Item = Self> {
        let guards = L::ACCESSES.iter().copied().map(Self::Guard);
        guards.chain(L::DELEGATED.iter().copied().map(Self::Delegated))
    }

    /// Makes the call, and releases at once.
    fn with<L: Subject>(self, how: Request) -> impl FnOnce(&L) -> Result<(), Error> + Send {
        move |lock| match self {
            Self::Guard(access) => lock.ask(access, how).map(drop),
            Self::Delegated(access) => lock.delegate(access, how, || ()),
        }
    }
}

fn every_waiting_request_is_cancelled_and_leaves_nothing_behind<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    for call in Call::all::<L>() {
        for how in patient_forms() {
            let (job, held) = (Cancellation::new(), lock.take(Write));
            let (waiter, _) = sleeper(&lock, call.with(how.cancel_on(&job)));
            job.cancel();
            assert_eq!(
                waiter.join().unwrap(),
                Err(Error::Cancelled),
                "{call:?} {how:?}"
            );
            assert_eq!(
                (lock.state().to_string(), lock.waiters()),
                ("writing".into(), 0)
            );
            drop(held);
            assert!(lock.ask(Write, Request::poll()).is_ok());
        }
    }
}

fn a_request_that_is_cancelled_already_fails_even_on_a_free_lock<L: Subject>() {
    let (lock, job) = (L::default(), Cancellation::new());
    let at_once = vec![Request::poll(), Request::timeout(Duration::ZERO)];
    let forms = [patient_forms(), at_once].concat();
    let assert_each = |expected| {
        for call in Call::all::<L>() {
            for how in &forms {
                assert_eq!(
                    call.with(how.cancel_on(&job))(&lock),
                    expected,
                    "{call:?} {how:?}"
                );
            }
        }
    };
    let _watchdog = Watchdog::new();
    assert_each(Ok(()));
    job.cancel();
    assert_each(Err(Error::Cancelled));
    let _writing = lock.ask(Write, Request::poll()).unwrap();
    assert_each(Err(Error::Cancelled));
    assert_eq!(lock.take_peak(), 0);
}

fn a_cancellable_request_polls_and_times_out_like_any_other<L: Subject>() {
    // On `inherit` a cancellable wait is renewed several times within this.
    const TIMEOUT: Duration = Duration::from_millis(5);
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let (job, _writing) = (Cancellation::new(), lock.take(Write));
    for call in Call::all::<L>() {
        let outcome = |how: Request| {
            start(&lock, call.with(how.cancel_on(&job)))
                .0
                .join()
                .unwrap()
        };
        assert_eq!(outcome(Request::poll()), Err(Error::WouldBlock));
        let asked = Instant::now();
        assert_eq!(outcome(Request::timeout(TIMEOUT)), Err(Error::TimedOut));
        assert!(asked.elapsed() >= TIMEOUT);
    }
    assert!(!job.is_cancelled());
}

fn a_cancellable_request_keeps_its_place<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let ((tell, told), gate) = (mpsc::channel(), lock.take(Write));
    let job = Cancellation::new();
    let forms = [Request::new(), Request::timeout(HOUR)].map(|how| [how.cancel_on(&job), how]);
    let arrive = |(turn, &how)| {
        let tell = tell.clone();
        let note = move |lock: &L| drop((lock.ask(Write, how).unwrap(), tell.send(turn)));
        sleeper(&lock, note).0
    };
    let threads = Vec::from_iter(forms.as_flattened().iter().enumerate().map(arrive));
    // On `inherit` each cancellable wait is renewed every millisecond. Its ticket must not change.
    let (queue, since) = (lock.state().queue, Instant::now());
    until(|| {
        assert_eq!(lock.state().queue, queue);
        since.elapsed() > Duration::from_millis(20)
    });
    drop(gate);
    join(threads);
    assert_eq!(Vec::from_iter(told.try_iter()), [0, 1, 2, 3]);
}

/// The next `Cancellation` may reuse the memory of the dropped one before the waiter runs.
fn dropping_the_cancellation_ends_a_wait<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let (mut job, _writing) = (Cancellation::new(), lock.take(Write));
    for call in Call::all::<L>() {
        let (waiter, _) = sleeper(&lock, call.with(Request::new().cancel_on(&job)));
        drop(job);
        job = Cancellation::new();
        assert_eq!(waiter.join().unwrap(), Err(Error::Cancelled));
    }
}

fn one_cancellation_serves_many_threads_and_locks_and_no_others<L: Subject>() {
    let (locks, _watchdog) = ([(); 3].map(|()| Arc::<L>::default()), Watchdog::new());
    let (job, other_job) = (Cancellation::new(), Cancellation::new());
    let held = locks.each_ref().map(|lock| lock.take(Write));
    let (mut cancelled, mut others) = (Vec::new(), Vec::new());
    for lock in &locks {
        for call in Call::all::<L>() {
            let arrive = |job| sleeper(lock, call.with(Request::new().cancel_on(job))).0;
            cancelled.push(arrive(&job));
            others.push(arrive(&other_job));
        }
    }
    job.cancel();
    for waiter in cancelled {
        assert_eq!(waiter.join().unwrap(), Err(Error::Cancelled));
    }
    assert_eq!(
        locks.iter().map(|lock| lock.waiters()).sum::<usize>(),
        others.len()
    );
    drop(held);
    for waiter in others {
        assert_eq!(waiter.join().unwrap(), Ok(()));
    }
}

fn those_behind_a_cancelled_request_are_admitted<L: AnyLock>() {
    for call in [Scene::<L>::ask, Scene::<L>::delegate] {
        let (mut s, job) = (Scene::of(L::default()), Cancellation::new());
        call(
            s.take("A", Read),
            "B",
            Write,
            Request::new().cancel_on(&job),
        );
        s.take("C", Read).delegate("D", Read, Request::new());
        assert_eq!(s.take("E", Write).snapshot(), "1 reading | W R R W");
        job.cancel();
        assert_eq!(s.outcome("B"), Some(Error::Cancelled));
        assert_eq!(
            (s.holders(), s.snapshot()),
            ("A C D".into(), "3 reading | W".into())
        );
    }
}

fn cancelling_takes_no_hold_away<L: AnyLock>() {
    for call in [Scene::<L>::ask, Scene::<L>::delegate] {
        let (mut s, job) = (Scene::of(L::default()), Cancellation::new());
        call(
            s.take("A", Read),
            "B",
            Write,
            Request::new().cancel_on(&job),
        );
        s.take("C", Read).release("A");
        job.cancel();
        assert_eq!(
            (s.holders(), s.snapshot()),
            ("B".into(), "writing | R".into())
        );
        assert_eq!(s.release("B").outcome("B"), None);
        assert_eq!(s.holders(), "C");
    }
}

#[cfg(target_os = "linux")]
fn a_grant_stands_although_its_thread_has_yet_to_see_it<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    for call in Call::all::<L>() {
        let job = Cancellation::new();
        let waiter = Paused::granted(&lock, call.with(Request::new().cancel_on(&job)));
        job.cancel();
        assert_eq!(waiter.finish(), Ok(()), "{call:?}");
        assert_eq!(lock.state().to_string(), "free");
    }
}

#[cfg(target_os = "linux")]
fn cancelling_does_not_wait_for_a_waiter_to_run<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let _writing = lock.take(Write);
    for call in Call::all::<L>() {
        let job = Cancellation::new();
        let how = Request::new().cancel_on(&job);
        let paused = Paused::in_queue(&lock, call.with(how));
        let (behind, _) = sleeper(&lock, call.with(how));
        job.cancel();
        assert_eq!(behind.join().unwrap(), Err(Error::Cancelled));
        assert_eq!(paused.finish(), Err(Error::Cancelled));
    }
}
