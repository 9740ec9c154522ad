//! The ids of a thread and a process, and the inner mutex, in each kind of child process.

use crate::sys::{self, thread};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use support::linux::child::{fork, passes_in_child, pid_namespaces_or_skip, raw_clone};
use support::linux::seccomp;

/// A second copy, with statics of its own, as a library would have.
#[path = "../../src/sys/real/identity/mod.rs"]
#[allow(clippy::duplicate_mod, dead_code)]
mod second_copy;

/// What a recent C library uses for the guard pages of stacks.
const GUARD_ADVICE: [i32; 2] = [102, 103];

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

/// What a child of the calling thread has to pass.
fn has_its_own_ids() -> impl Fn(()) + Copy {
    let (process, parent) = (agreed_process_id(), thread::id());
    move |()| {
        assert_ne!(agreed_process_id(), process);
        assert!(thread::is_gone(parent) && !thread::is_gone(thread::id()));
    }
}

fn children_of_forks_have_their_own_ids() {
    let check = has_its_own_ids();
    fork((), |()| {
        check(());
        fork((), has_its_own_ids());
    });
    fork((), |()| fork((), check));
    fork((), |()| assert_eq!(thread::id(), kernel_id()));
}

fn children_have_their_own_ids() {
    children_of_forks_have_their_own_ids();
    raw_clone(0, (), has_its_own_ids());
    raw_clone(0, (), |()| assert_eq!(thread::id(), kernel_id()));
}

#[test]
fn a_child_has_its_own_ids() {
    passes_in_child(children_have_their_own_ids);
}

/// The test's program starts again under the filter, so the crate is loaded under it.
fn passes_under(filter: impl FnOnce() + Send + 'static, test: fn()) {
    let name = std::thread::current().name().unwrap().to_owned();
    let filtered = std::thread::Builder::new().name(name).spawn(move || {
        filter();
        passes_in_child(test);
    });
    filtered.unwrap().join().unwrap();
}

#[test]
fn the_child_of_a_fork_has_its_own_ids_if_the_kernel_refuses_to_wipe_a_page() {
    let refuse = || seccomp::fail(libc::SYS_madvise, libc::EINVAL);
    passes_under(refuse, children_of_forks_have_their_own_ids);
}

#[test]
fn the_child_of_a_fork_has_its_own_ids_if_the_kernel_only_pretends_to_wipe_a_page() {
    let pretend = || seccomp::fail(libc::SYS_madvise, 0);
    passes_under(pretend, children_of_forks_have_their_own_ids);
}

#[test]
fn a_sandbox_may_allow_madvise_only_with_a_valid_advice() {
    let valid = Vec::from_iter((libc::MADV_NORMAL..=libc::MADV_KEEPONFORK).chain(GUARD_ADVICE));
    let filter = move || seccomp::allow_only(libc::SYS_madvise, 2, &valid);
    passes_under(filter, children_have_their_own_ids);
}

/// A handler that is registered before the crate's runs before it, and may start threads that wait.
#[test]
fn an_id_that_an_earlier_fork_handler_has_seen_stays() {
    static SEEN: AtomicU32 = AtomicU32::new(0);
    extern "C" fn look() {
        if IS_LOOKING.load(Relaxed) {
            SEEN.store(sys::process_id(), Relaxed);
        }
    }
    extern "C" fn register() {
        // SAFETY: the handler lasts as long as the program.
        unsafe { libc::pthread_atfork(None, None, Some(look)) };
    }
    static IS_LOOKING: AtomicBool = AtomicBool::new(false);
    // A constructor with a priority runs before those without one.
    #[used]
    #[unsafe(link_section = ".init_array.00200")]
    static REGISTER: extern "C" fn() = register;

    passes_in_child(|| {
        IS_LOOKING.store(true, Relaxed);
        fork((), |()| assert_eq!(sys::process_id(), SEEN.load(Relaxed)));
    });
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

/// More generations than the crate keeps a list of.
#[test]
fn a_process_id_differs_from_that_of_300_ancestors() {
    fn descend(mut ancestors: Vec<u32>) {
        let process = sys::process_id();
        assert!((1..1 << 31).contains(&process) && !ancestors.contains(&process));
        let could_be_the_kernels = process < 1 << 22;
        assert!(process == std::process::id() || !could_be_the_kernels);
        ancestors.push(process);
        if ancestors.len() <= 300 {
            fork(ancestors, descend);
        }
    }
    passes_in_child(|| descend(Vec::new()));
}

fn assert_the_copies_agree() {
    assert_eq!(second_copy::process_id(), sys::process_id());
    assert_eq!(second_copy::thread_id(), thread::id());
}

/// Only one copy is used in the generation in between, so they could not count generations alike.
/// The last one's id is lower than its ancestors'.
#[test]
fn two_copies_of_the_crate_agree_on_ids_that_no_ancestor_had() {
    if pid_namespaces_or_skip() {
        passes_in_child(|| {
            fork((), |()| {
                assert_eq!(sys::process_id(), std::process::id());
                as_process_1(assert_the_copies_agree);
            });
        });
    }
}

#[test]
fn two_copies_agree_on_a_repeated_id_if_both_were_used_in_the_ancestor_that_had_it() {
    if pid_namespaces_or_skip() {
        passes_in_child(|| {
            as_process_1(|| {
                assert_the_copies_agree();
                let ancestor = sys::process_id();
                fork((), |()| {
                    sys::process_id();
                    as_process_1(|| {
                        assert_the_copies_agree();
                        assert_ne!(sys::process_id(), ancestor);
                    });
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
            until(|| lock.waiting() == 1 && !engine.lock().strategy.is_empty());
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
            let (child, is_new) = (thread::id(), thread::id() > parent);
            assert!(thread::may_be_an_ancestors(parent));
            assert_eq!(thread::may_be_an_ancestors(child), !is_new);
        });
    });
}
