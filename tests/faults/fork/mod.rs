//! The child of a `fork` has the locks of its parent, but not the threads that were waiting.

/// Runs tests on every lock and mutex, except those of `inherit` on the portable back end. That back
/// end cannot take its inner mutex back from a lost thread. A waiter of `inherit` may wake on a timer
/// and lock that mutex, so no test can be sure that it is free at the `fork`.
macro_rules! on_each_lock {
    ($($test:ident,)+) => {
        support::for_each_family! {
            on {
                rwlock: [plain, checked, ceiling, #[cfg(not(fifo_rwlock_portable))] inherit],
                mutex: [plain, checked, #[cfg(not(fifo_rwlock_portable))] inherit]
            }
            $($test,)+
        }
    };
}

mod cancellation;
mod condvar;
mod delegated;
mod locks;
mod reentrant;

use fifo_rwlock::Access::Write;
use fifo_rwlock::Request;
use support::linux::child::{
    fork, fork_as_process_1, passes_in_child, pid_namespaces_or_skip, raw_clone,
};
use support::subject::Subject;
use support::threads::PATIENCE;

/// In a process of its own, so that the child can start threads. A watchdog would be one more
/// thread that might be starting at the fork.
fn alone(test: impl FnOnce()) {
    passes_in_child(|| {
        // SAFETY: the call takes only an integer.
        unsafe { libc::alarm(PATIENCE.as_secs() as u32) };
        test();
    });
}

#[track_caller]
fn assert_free(lock: &impl Subject) {
    assert_eq!(lock.waiters(), 0);
    assert_eq!(lock.state().to_string(), "free");
    assert!(lock.ask(Write, Request::poll()).is_ok());
}

/// A way to make a child process that runs the closure.
type Spawn = fn(&mut dyn FnMut());

/// Runs `test` as process 1, once with each way to make a descendant that is process 1 too.
fn as_process_1(test: impl Fn(Spawn)) {
    let ways: [Spawn; 3] = [
        |child| fork_as_process_1((), |()| child()),
        |child| raw_clone(libc::CLONE_NEWPID, (), |()| child()),
        // The generation in between has another id, and uses no lock.
        |child| fork((), |()| fork_as_process_1((), |()| child())),
    ];
    if pid_namespaces_or_skip() {
        alone(|| {
            for spawn in ways {
                raw_clone(libc::CLONE_NEWPID, (), |()| {
                    assert_eq!(std::process::id(), 1);
                    test(spawn);
                });
            }
        });
    }
}
