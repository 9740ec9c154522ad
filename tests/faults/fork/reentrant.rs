//! A reentrant mutex in the child of a `fork`.

use super::alone;
use fifo_rwlock::lock_api::{RawMutex, ReentrantMutex};
use fifo_rwlock::{RawThreadId, checked, inherit};
use std::sync::mpsc;
use std::thread;
use support::linux::child::fork;

type Reentrant<R> = ReentrantMutex<R, RawThreadId, ()>;

fn a_new_thread_can_enter<R: RawMutex + Sync>(mutex: &Reentrant<R>) -> bool {
    thread::scope(|scope| scope.spawn(|| mutex.try_lock().is_some()).join().unwrap())
}

/// The C library gives the lost thread's stack and thread-locals to the next thread that starts.
fn a_lost_threads_hold_stays<R: RawMutex + Sync>() {
    let mutex = &Reentrant::<R>::new(());
    thread::scope(|scope| {
        let (stay, dismissed) = mpsc::channel::<()>();
        let (tell, holds) = mpsc::channel();
        let holder = scope.spawn(move || {
            let _held = mutex.lock();
            tell.send(()).unwrap();
            _ = dismissed.recv();
        });
        holds.recv().unwrap();
        fork((), |()| {
            assert!(!a_new_thread_can_enter(mutex));
            assert!(mutex.try_lock().is_none());
        });
        drop(stay);
        holder.join().unwrap();
    });
}

fn the_forking_thread_re_enters<R: RawMutex + Sync>() {
    let mutex = Reentrant::<R>::new(());
    let _held = fork(mutex.lock(), |outer| {
        drop(mutex.try_lock().expect("the thread's own hold"));
        assert!(!a_new_thread_can_enter(&mutex));
        drop(outer);
        assert!(a_new_thread_can_enter(&mutex));
    });
}

#[test]
fn a_new_thread_cannot_enter_what_a_lost_thread_held() {
    alone(|| {
        a_lost_threads_hold_stays::<fifo_rwlock::RawMutex>();
        a_lost_threads_hold_stays::<inherit::RawMutex>();
        a_lost_threads_hold_stays::<checked::RawMutex>();
    });
}

#[test]
fn the_forking_thread_re_enters_and_releases_its_own_hold() {
    alone(|| {
        the_forking_thread_re_enters::<fifo_rwlock::RawMutex>();
        the_forking_thread_re_enters::<inherit::RawMutex>();
        the_forking_thread_re_enters::<checked::RawMutex>();
    });
}
