//! Delegated sections in the child of a `fork`.

use super::{alone, assert_free};
use fifo_rwlock::Access::Write;
use fifo_rwlock::{Access, Request, RwLock, RwLockExt};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use support::linux::child::{fork, in_child};
use support::linux::pause::Paused;
use support::stage::{join, sleeper};
use support::subject::Subject;

support::for_each_family! {
    on { rwlock: all, mutex: all }
    the_section_of_a_lost_waiter_never_runs,
}

support::for_each_family! {
    on { rwlock: [plain], mutex: [plain] }
    the_section_of_a_lost_caller_never_runs_although_it_was_granted,
}

/// How many sections of `counted` have run. Each test has a process of its own.
static RUNS: AtomicUsize = AtomicUsize::new(0);

fn counted<L: Subject>(access: Access) -> impl FnOnce(&L) + Send {
    let section = || _ = RUNS.fetch_add(1, SeqCst);
    move |lock| lock.delegate(access, Request::new(), section).unwrap()
}

fn the_section_of_a_lost_waiter_never_runs<L: Subject>() {
    alone(|| {
        let lock = Arc::<L>::default();
        let held = lock.take(Write);
        let arrive = |&access| sleeper(&lock, counted(access)).0;
        let lost = Vec::from_iter(L::DELEGATED.iter().map(arrive));
        drop(fork(held, |held| {
            let newcomer = arrive(&Write);
            drop(held);
            join([newcomer]);
            assert_eq!(RUNS.load(SeqCst), 1);
            assert_free(&*lock);
        }));
        join(lost);
        assert_eq!(RUNS.load(SeqCst), L::DELEGATED.len());
    });
}

/// The child has lost a holder, so its own request waits for ever, as it would behind a guard.
fn the_section_of_a_lost_caller_never_runs_although_it_was_granted<L: Subject>() {
    alone(|| {
        for &access in L::DELEGATED {
            let lock = Arc::<L>::default();
            let lost = Paused::granted(&lock, counted(access));
            fork((), |()| {
                let (newcomer, _) = sleeper(&lock, counted(Write));
                assert_eq!((RUNS.load(SeqCst), newcomer.is_finished()), (0, false));
            });
            lost.finish();
            assert_eq!(RUNS.swap(0, SeqCst), 1);
        }
    });
}

#[test]
fn a_helper_aborts_if_the_section_returns_in_the_child() {
    /// Returns the child's status in the parent.
    fn fork_and_return(_: &mut u64) -> i32 {
        let mut status = 0;
        // SAFETY: the child only returns to the helper, and the pointer is valid for a write.
        unsafe {
            match libc::fork() {
                0 => _ = libc::alarm(20),
                child => assert_eq!(libc::waitpid(child, &mut status, 0), child),
            }
        }
        status
    }

    let output = in_child(|| {
        let lock = Arc::<RwLock<u64>>::default();
        let caller = Paused::granted(&lock, |lock| lock.write_delegated(fork_and_return));
        lock.write_delegated(|_| ());
        assert_eq!(libc::WTERMSIG(caller.finish()), libc::SIGABRT);
    });
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{message}");
    assert!(
        message.contains("returned in the child of a fork"),
        "{message}"
    );
}
