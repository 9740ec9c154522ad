//! Two copies of the crate in one process: this program's, and that of a real `cdylib`.

// musl unloads no library. And the library is built for cargo's own machine, whereas the tests for
// other architectures are cross-compiled.
#![cfg(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64"))]

mod library;

use fifo_rwlock::lock_api::{GetThreadId, RawRwLock, RwLock};
use fifo_rwlock::{RawThreadId, ReentrantMutex, RwLockExt, inherit};
use std::collections::HashSet;
use std::ffi::CStr;
use std::process::Command;
use std::thread;
use support::linux::child::{fork, passes_in_child, raw_clone};
use support::threads::until;

type Log<R> = RwLock<R, Vec<u32>>;
type Push<R> = extern "C" fn(&Log<R>, u32);

/// Queues threads through each copy in turn. If the copies disagreed on the process id, each would
/// discard the other's waiters as an ancestor's.
fn both_copies_share_one_queue<R: RawRwLock>(log: &Log<R>, push: Push<R>)
where
    Log<R>: RwLockExt<Vec<u32>> + Sync,
{
    thread::scope(|scope| {
        let _gate = log.write();
        for entry in 0..6 {
            scope.spawn(move || match entry % 2 {
                0 => push(log, entry),
                _ => log.write().push(entry),
            });
            until(|| log.waiting() == entry as usize + 1);
        }
    });
    assert_eq!(std::mem::take(&mut *log.write()), [0, 1, 2, 3, 4, 5]);
}

fn shared_in_each_generation<R: RawRwLock>(name: &CStr)
where
    Log<R>: RwLockExt<Vec<u32>> + Sync,
{
    library::build();
    passes_in_child(|| {
        // SAFETY: the library has such a function.
        let push: Push<R> = unsafe { library::function(name) };
        let log = Log::<R>::default();
        let share = |()| both_copies_share_one_queue(&log, push);
        share(());
        fork((), share);
        raw_clone(0, (), share);
        // Only one copy is used in the generation in between.
        fork((), |()| {
            both_copies_share_one_queue(&log, push_here);
            fork((), share);
        });
    });
}

extern "C" fn push_here<R: RawRwLock>(log: &Log<R>, entry: u32) {
    log.write().push(entry);
}

#[test]
fn a_plain_lock_is_shared_with_a_library_in_each_generation() {
    shared_in_each_generation::<fifo_rwlock::RawRwLock>(c"push_plain");
}

#[test]
fn an_inherit_lock_is_shared_with_a_library_in_each_generation() {
    shared_in_each_generation::<inherit::RawRwLock>(c"push_inherit");
}

#[test]
fn no_two_threads_have_one_reentrant_id_in_either_copy() {
    // SAFETY: the library has such a function.
    let theirs: extern "C" fn() -> usize = unsafe { library::function(c"reentrant_id") };
    let both = move || [RawThreadId.nonzero_thread_id().get(), theirs()];
    let ids = (0..100).flat_map(|_| thread::spawn(both).join().unwrap());
    assert_eq!(HashSet::<usize>::from_iter(ids).len(), 200);
}

/// The second half is a limit that the docs of `RawThreadId` state.
#[test]
fn a_held_reentrant_mutex_admits_no_thread_through_the_other_copy() {
    type CanEnter = extern "C" fn(&ReentrantMutex<()>) -> bool;
    // SAFETY: the library has such a function.
    let can_enter: CanEnter = unsafe { library::function(c"can_enter") };
    let mutex = ReentrantMutex::new(());
    assert!(can_enter(&mutex));
    let _held = mutex.lock();
    thread::scope(|scope| {
        scope.spawn(|| assert!(!can_enter(&mutex)));
    });
    assert!(!can_enter(&mutex));
}

#[test]
fn an_unloaded_library_leaves_nothing_behind() {
    let folder = library::build();
    let mut host = Command::new(folder.join("host"));
    let status = host.arg(folder.join(library::FILE)).status().unwrap();
    assert!(status.success(), "the host ended with {status}");
}
