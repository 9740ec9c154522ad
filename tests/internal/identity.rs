//! The ids of a thread and a process, and the inner mutex, in each kind of child process.

use crate::sys::{self, thread};
use support::linux::child::{fork, passes_in_child, pid_namespaces_or_skip, raw_clone};
use support::linux::seccomp;

/// A second copy, with statics and a note of its own, as a library would have.
#[path = "../../src/sys/real/identity/mod.rs"]
#[allow(clippy::duplicate_mod)]
mod second_copy;

fn kernel_id() -> u32 {
    // SAFETY: the call has no arguments.
    unsafe { libc::syscall(libc::SYS_gettid) as u32 }
}

fn as_process_1(child: impl FnOnce()) {
    raw_clone(libc::CLONE_NEWPID, (), |()| child());
}

/// The process id, on which this thread and three that race it must agree.
fn agreed_process_id() -> u32 {
    let ask = || {
        let process = sys::process_id();
        assert_eq!(thread::id(), kernel_id());
        process
    };
    let others = [(); 3].map(|()| std::thread::spawn(ask));
    let process = ask();
    assert_eq!(others.map(|other| other.join().unwrap()), [process; 3]);
    process
}

fn children_have_their_own_ids() {
    let (process, parent) = (agreed_process_id(), thread::id());
    let check = |()| {
        assert_ne!(agreed_process_id(), process);
        assert!(thread::is_gone(parent) && !thread::is_gone(thread::id()));
    };
    fork((), check);
    raw_clone(0, (), check);
    fork((), |()| assert_eq!(thread::id(), kernel_id()));
}

#[test]
fn a_child_has_its_own_ids() {
    passes_in_child(|| {
        children_have_their_own_ids();
        raw_clone(0, (), |()| assert_eq!(thread::id(), kernel_id()));
    });
}

/// The test's program starts again under the filter, which gives `madvise` this result.
fn without_the_wiped_page(errno: i32) {
    let name = std::thread::current().name().unwrap().to_owned();
    let filtered = std::thread::Builder::new().name(name).spawn(move || {
        seccomp::fail(libc::SYS_madvise, errno);
        passes_in_child(children_have_their_own_ids);
    });
    filtered.unwrap().join().unwrap();
}

#[test]
fn a_child_has_its_own_ids_if_the_kernel_refuses_to_wipe_a_page() {
    without_the_wiped_page(libc::EINVAL);
}

#[test]
fn a_child_has_its_own_ids_if_the_kernel_only_pretends_to_wipe_a_page() {
    without_the_wiped_page(0);
}

#[test]
fn the_c_librarys_id_serves_if_a_sandbox_refuses_gettid() {
    passes_in_child(|| {
        fork((), |()| {
            seccomp::fail(libc::SYS_gettid, libc::EPERM);
            assert_eq!(thread::id(), std::process::id());
        });
    });
}

#[test]
fn a_process_id_differs_from_that_of_every_ancestor() {
    fn descend(mut ancestors: Vec<u32>) {
        let process = agreed_process_id();
        assert!(process != 0 && !ancestors.contains(&process));
        ancestors.push(process);
        if ancestors.len() < 5 {
            as_process_1(|| descend(ancestors));
        }
    }
    if pid_namespaces_or_skip() {
        passes_in_child(|| descend(Vec::new()));
    }
}

/// Only one copy is used in the generation in between, so they could not count generations alike.
#[test]
fn two_copies_of_the_crate_agree_on_the_ids() {
    if pid_namespaces_or_skip() {
        passes_in_child(|| {
            as_process_1(|| {
                let parent = sys::process_id();
                as_process_1(|| {
                    assert_ne!(second_copy::process_id(), parent);
                    assert_eq!(second_copy::process_id(), sys::process_id());
                    assert_eq!(second_copy::thread_id(), thread::id());
                });
            });
        });
    }
}

/// Thread 1 or 2 of the parent owns the mutex. The child has live threads with both of those ids.
#[test]
#[cfg(not(fifo_rwlock_portable))]
fn an_inner_mutex_is_taken_from_a_lost_owner_whose_id_is_in_use_again() {
    use std::mem::forget;
    use std::thread::scope;

    fn contend(mutex: &sys::Mutex<u32>) {
        let add = || (0..1000).for_each(|_| *mutex.lock() += 1);
        scope(|scope| {
            scope.spawn(|| (assert_eq!(thread::id(), 2), add()));
            scope.spawn(add);
            add();
        });
        assert_eq!(*mutex.lock(), 3000);
    }
    if pid_namespaces_or_skip() {
        passes_in_child(|| {
            as_process_1(|| {
                let mutexes = [(); 2].map(|()| sys::Mutex::new(0));
                forget(mutexes[0].lock());
                scope(|scope| scope.spawn(|| forget(mutexes[1].lock())).join().unwrap());
                assert_eq!(mutexes.each_ref().map(sys::Mutex::owner), [1, 2]);
                for mutex in &mutexes {
                    as_process_1(|| contend(mutex));
                }
            });
        });
    }
}

/// Thread 2 forks with the lock held, and is thread 1 of the child. There a bystander is thread 2.
#[test]
#[cfg(not(fifo_rwlock_portable))]
fn a_waiter_is_woken_though_a_bystander_has_the_holders_old_id() {
    use crate::RwLockExt;
    use std::sync::{Arc, mpsc};
    use support::stage::start;
    use support::threads::until;

    fn hold_across_a_fork() {
        let lock = Arc::new(crate::inherit::RwLock::new(0));
        assert_eq!(thread::id(), 2);
        let _held = raw_clone(libc::CLONE_NEWPID, lock.write(), |held| {
            let (_stay, gate) = mpsc::channel::<()>();
            std::thread::spawn(move || (assert_eq!(kernel_id(), 2), gate.recv()));
            let (waiter, _) = start(&lock, |lock| *lock.write() += 1);
            let engine = &crate::locks::raw_lock::RawLock::base(crate::locks::raw(&*lock)).engine;
            until(|| lock.waiting() == 1 && !engine.lock().owners.pi_waiters.is_empty());
            drop(held);
            waiter.join().unwrap();
        });
    }
    if pid_namespaces_or_skip() {
        let run = || std::thread::spawn(hold_across_a_fork).join().unwrap();
        passes_in_child(|| as_process_1(run));
    }
}

#[test]
fn only_an_ancestors_thread_ids_are_suspect() {
    passes_in_child(|| {
        let parent = thread::id();
        assert!(!thread::may_be_an_ancestors(parent));
        fork((), |()| {
            let (child, is_new) = (second_copy::thread_id(), thread::id() > parent);
            assert!(second_copy::may_be_an_ancestors(parent));
            assert_eq!(thread::may_be_an_ancestors(child), !is_new);
        });
    });
}
