//! A section that a helper runs, as its caller and the other threads see it.

use super::runner;
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Cancellation, Request, RwLock, RwLockExt};
use std::panic::resume_unwind;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};
use support::linux::pause::Paused;
use support::stage::{join, sleeper, start};
use support::subject::Subject;
use support::threads::until;
use support::watchdog::Watchdog;

support::for_each_family! {
    on { rwlock: [plain], mutex: [plain] }
    a_panic_resumes_on_the_caller_and_leaves_the_helper_unharmed,
    a_started_section_is_waited_for_past_its_timeout_and_its_cancellation,
    a_section_may_wait_for_other_locks_by_guard_and_by_delegation,
    a_helper_keeps_its_place_and_the_section_shows_as_a_holder,
}

/// Runs the sections of the paused callers on this thread, by waiting behind them.
fn help(lock: &impl Subject) {
    assert_eq!(runner(Write, Request::new())(lock), thread::current().id());
}

fn a_panic_resumes_on_the_caller_and_leaves_the_helper_unharmed<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    for &access in L::DELEGATED {
        let section = || resume_unwind(Box::new(thread::current().id()));
        let call = move |lock: &L| lock.delegate::<()>(access, Request::new(), section);
        let gate = lock.take(Write);
        let caller = Paused::in_queue(&lock, call);
        let next = Paused::in_queue(&lock, |lock| {
            lock.delegate(Write, Request::new(), thread::panicking)
        });
        drop(gate);
        help(&*lock);
        assert_eq!(lock.state().to_string(), "free");
        let payload = caller.resume().join().unwrap_err();
        assert_eq!(payload.downcast_ref(), Some(&thread::current().id()));
        assert_eq!(next.finish(), Ok(false));
    }
}

fn a_started_section_is_waited_for_past_its_timeout_and_its_cancellation<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let (job, mut timeout) = (Cancellation::new(), Duration::from_millis(20));
    // The caller has to be paused before its deadline, however slow the machine is.
    let (caller, deadline, end) = loop {
        let deadline = Instant::now() + timeout;
        let how = Request::deadline(deadline).cancel_on(&job);
        let (end, ended) = mpsc::channel::<()>();
        let gate = lock.take(Write);
        let caller = Paused::in_queue(&lock, move |lock| {
            lock.delegate(Write, how, move || (ended.recv(), thread::current().id()).1)
        });
        if Instant::now() < deadline {
            break (caller, deadline, end);
        }
        let late = caller.resume();
        drop((end, gate));
        _ = late.join().unwrap();
        timeout *= 2;
    };
    let (helper, _) = sleeper(&lock, help);
    job.cancel();
    until(|| Instant::now() > deadline);
    let caller = caller.resume_until_asleep();
    assert!(!caller.is_finished(), "it returned during its section");
    drop(end);
    assert_eq!(caller.join().unwrap(), Ok(helper.thread().id()));
    join([helper]);
}

/// The helper waits for `first` and `second` while its own request is in the queue of `outer`.
fn a_section_may_wait_for_other_locks_by_guard_and_by_delegation<L: Subject>() {
    let _watchdog = Watchdog::new();
    let [outer, first, second] = [(); 3].map(|()| Arc::<L>::default());
    let held = first.take(Write);
    let ahead = Paused::granted(&second, runner(Write, Request::new()));
    let inner = (Arc::clone(&first), Arc::clone(&second));
    let caller = Paused::granted(&outer, move |outer| {
        outer.delegate(Write, Request::new(), || {
            let _writing = inner.0.take(Write);
            runner(Write, Request::new())(&*inner.1)
        })
    });
    let (helper, _) = start(&outer, help);
    until(|| first.waiters() == 1);
    assert_eq!(outer.state().to_string(), "writing | W");
    drop(held);
    until(|| second.waiters() == 1);
    assert_eq!(ahead.id(), ahead.finish());
    let id = helper.thread().id();
    join([helper]);
    assert_eq!(caller.finish(), Ok(id));
    for lock in [outer, first, second] {
        assert_eq!(lock.state().to_string(), "free");
    }
}

fn a_helper_keeps_its_place_and_the_section_shows_as_a_holder<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let ((tell, told), (end, ended)) = (mpsc::channel(), mpsc::channel::<()>());
    let note = |word: &'static str| {
        let tell = tell.clone();
        move || tell.send(word).unwrap()
    };
    let (started, helpers_own, guards) = (note("section"), note("helper"), note("guard"));
    let caller = Paused::granted(&lock, |lock| {
        lock.delegate(Write, Request::new(), move || (started(), ended.recv()).0)
    });
    assert_eq!(
        (lock.state().to_string(), lock.waiters()),
        ("writing".into(), 0)
    );
    let (helper, _) = start(&lock, |lock| {
        lock.delegate(Write, Request::new(), helpers_own).unwrap();
    });
    assert_eq!(told.recv(), Ok("section"));
    let (last, _) = sleeper(&lock, move |lock| drop((lock.take(Write), guards())));
    assert_eq!(
        (lock.state().to_string(), lock.waiters()),
        ("writing | W W".into(), 2)
    );
    drop(end);
    join([helper, last]);
    assert_eq!(Vec::from_iter(told.try_iter()), ["helper", "guard"]);
    assert_eq!(caller.finish(), Ok(()));
}

#[test]
fn a_section_changes_the_value_and_what_it_borrows_from_its_caller() {
    let (lock, _watchdog) = (Arc::new(RwLock::new(1)), Watchdog::new());
    let caller = Paused::granted(&lock, |lock| {
        let mut seen = Vec::new();
        lock.write_delegated(|value| seen.push(std::mem::replace(value, 2)));
        seen
    });
    assert_eq!(lock.read_delegated(|value| *value), 2);
    assert_eq!(caller.finish(), [1]);
}

/// The helper's write is waiting, so only an expedited read gets in (rule 10).
#[test]
fn a_read_section_may_read_its_own_lock_again() {
    let (lock, _watchdog) = (Arc::<RwLock<u64>>::default(), Watchdog::new());
    let caller = Paused::granted(&lock, |lock| {
        let nested = || lock.delegate(Read, Request::new().expedited(), || lock.state());
        lock.read_delegated(|_| nested().unwrap().to_string())
    });
    help(&*lock);
    assert_eq!(caller.finish(), "2 reading | W");
}
