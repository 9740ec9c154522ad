//! Which thread runs a section.
//!
//! A caller is paused, and then granted, so its section stays unstarted unless a helper takes it.
//! Each thread that arrives afterwards has had that chance by the time that it sleeps or returns.

use super::runner;
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Access, Cancellation, Request, RwLock};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;
use support::linux::pause::Paused;
use support::scene::{HOUR, patient_forms};
use support::stage::{join, sleeper, start};
use support::subject::Subject;
use support::threads::until;
use support::watchdog::Watchdog;

support::for_each_family! {
    on { rwlock: [plain], mutex: [plain] }
    a_waiter_behind_runs_a_section_whose_caller_is_not_running,
    one_helper_runs_all_the_sections_ahead_of_it_in_order,
    a_guards_request_or_release_runs_no_section,
    nobody_runs_a_later_requests_section,
    a_caller_that_can_give_up_runs_only_its_own_section,
    a_thread_that_is_unwinding_runs_only_its_own_section,
    a_helper_does_not_help_again_inside_the_section_that_it_runs,
}

support::for_each_family! {
    on { rwlock: [checked, inherit, ceiling], mutex: [checked, inherit] }
    a_section_always_runs_on_its_caller,
}

/// Whether a thread that makes `call` runs the granted section of a paused caller.
fn helps<L: Subject, T: Send + 'static>(
    (access, how): (Access, Request),
    call: impl FnOnce(&L) -> T + Send + 'static,
) -> bool {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let caller = Paused::granted(&lock, runner(access, how));
    let (behind, _) = sleeper(&lock, call);
    let ids = [caller.id(), behind.thread().id()];
    let ran_on = caller.finish();
    behind.join().unwrap();
    assert!(ids.contains(&ran_on));
    assert_eq!(lock.state().to_string(), "free");
    ran_on == ids[1]
}

/// An ordinary blocking request for each access that can be delegated.
fn blocking<L: Subject>() -> impl Iterator<Item = (Access, Request)> {
    L::DELEGATED.iter().map(|&access| (access, Request::new()))
}

fn a_waiter_behind_runs_a_section_whose_caller_is_not_running<L: Subject>() {
    let job = Cancellation::new();
    let forms = [patient_forms(), vec![Request::new().cancel_on(&job)]].concat();
    for &access in L::DELEGATED {
        for &how in &forms {
            assert!(helps::<L, _>((access, how), runner(Write, Request::new())));
        }
        for how in [Request::new(), Request::new().expedited()] {
            assert!(helps::<L, _>((Write, Request::new()), runner(access, how)));
        }
    }
}

/// There are more reads together than one batch of wake-ups holds.
fn one_helper_runs_all_the_sections_ahead_of_it_in_order<L: Subject>() {
    let accesses = [[Write; 3].as_slice(), &[Read; 70], &[Write, Read]].concat();
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    let ((tell, told), gate) = (mpsc::channel(), lock.take(Write));
    let arrive = |(turn, &access)| {
        let tell = tell.clone();
        let note = move || tell.send((turn, thread::current().id())).unwrap();
        Paused::in_queue(&lock, move |lock| {
            lock.delegate(access, Request::new(), note).unwrap();
        })
    };
    let callers = Vec::from_iter(accesses.iter().enumerate().map(arrive));
    drop(gate);
    let helper = runner(Write, Request::new())(&*lock);
    assert_eq!(helper, thread::current().id());
    assert_eq!(lock.state().to_string(), "free");
    join(Vec::from_iter(callers.into_iter().map(Paused::resume)));
    let expected = (0..accesses.len()).map(|turn| (turn, helper));
    assert_eq!(Vec::from_iter(told.try_iter()), Vec::from_iter(expected));
}

/// The release is the one that grants the paused caller.
fn a_guards_request_or_release_runs_no_section<L: Subject>() {
    for ahead in blocking::<L>() {
        for (access, how) in L::requests() {
            let by_guard = move |lock: &L| drop(lock.ask(access, how).unwrap());
            assert!(!helps(ahead, by_guard));
        }
    }
}

/// Two reads are granted together, and any other pair one after the other.
fn nobody_runs_a_later_requests_section<L: Subject>() {
    let (lock, _watchdog) = (Arc::<L>::default(), Watchdog::new());
    for (first, how) in blocking::<L>() {
        for &second in L::DELEGATED {
            let gate = lock.take(Write);
            let earlier = Paused::in_queue(&lock, runner(first, how));
            let later = Paused::in_queue(&lock, runner(second, how));
            drop(gate);
            assert_eq!(earlier.id(), earlier.finish());
            assert_eq!(later.id(), later.finish());
        }
    }
}

fn a_caller_that_can_give_up_runs_only_its_own_section<L: Subject>() {
    let job = Cancellation::new();
    let [distant, endless] = [HOUR, Duration::MAX].map(Request::timeout);
    for how in [distant, endless, Request::new().cancel_on(&job)] {
        for ahead in blocking::<L>() {
            assert!(!helps::<L, _>(ahead, runner(Write, how)));
            assert!(!helps::<L, _>(ahead, runner(Write, how.expedited())));
        }
    }
}

/// Otherwise the sections of any number of threads could pile up on its stack.
fn a_helper_does_not_help_again_inside_the_section_that_it_runs<L: Subject>() {
    let ([outer, inner], _watchdog) = ([(); 2].map(|()| Arc::<L>::default()), Watchdog::new());
    let blocking = || runner(Write, Request::new());
    let (inner_caller, nested) = (Paused::granted(&inner, blocking()), Arc::clone(&inner));
    let outer_caller = Paused::granted(&outer, move |outer| {
        (outer.delegate(Write, Request::new(), move || blocking()(&*nested))).unwrap()
    });
    let (helper, task) = start(&outer, blocking());
    until(|| helper.is_finished() || (inner.state().queue.len() == 1 && task.sleeps().is_some()));
    assert_eq!(inner_caller.id(), inner_caller.finish());
    helper.join().unwrap();
    outer_caller.finish();

    // Inside its own section a thread may help, so that a stack has the sections of two threads.
    let nests = move |inner: &L| outer.delegate(Write, Request::new(), || blocking()(inner));
    assert!(helps((Write, Request::new()), nests));
}

fn a_thread_that_is_unwinding_runs_only_its_own_section<L: Subject>() {
    struct CallsOnDrop<'a, L: Subject>(&'a L);

    impl<L: Subject> Drop for CallsOnDrop<'_, L> {
        fn drop(&mut self) {
            runner(Write, Request::new())(self.0);
        }
    }

    let while_unwinding = |lock: &L| {
        let unwind = AssertUnwindSafe(|| {
            let _calls = CallsOnDrop(lock);
            resume_unwind(Box::new(()))
        });
        assert!(catch_unwind::<_, ()>(unwind).is_err());
    };
    assert!(!helps((Write, Request::new()), while_unwinding));
}

fn a_section_always_runs_on_its_caller<L: Subject>() {
    for ahead in blocking::<L>() {
        assert!(!helps::<L, _>(ahead, runner(Write, Request::new())));
    }
}

/// If the write gave up, the second read would be granted, but be busy with the first's section.
#[test]
fn a_read_helps_a_read_only_behind_a_write_that_cannot_give_up() {
    let read = (Read, Request::new());
    assert!(!helps::<RwLock<u64>, _>(read, runner(Read, Request::new())));

    let (job, _watchdog) = (Cancellation::new(), Watchdog::new());
    for (how, is_helped) in [
        (Request::new(), true),
        (Request::timeout(HOUR), false),
        (Request::new().cancel_on(&job), false),
    ] {
        let lock = Arc::<RwLock<u64>>::default();
        let caller = Paused::granted(&lock, runner(Read, Request::new()));
        let write = Paused::in_queue(&lock, move |lock| drop(lock.ask(Write, how).unwrap()));
        // If it helps, the write is granted, and only this read is left waiting.
        let (behind, task) = start(&lock, runner(Read, Request::new()));
        until(|| {
            let has_arrived = lock
                .state()
                .queue
                .last()
                .is_some_and(|last| last.access == Read);
            has_arrived && task.sleeps().is_some()
        });
        let expected = if is_helped {
            behind.thread().id()
        } else {
            caller.id()
        };
        assert_eq!(caller.finish(), expected, "{how:?}");
        write.finish();
        behind.join().unwrap();
    }
}
