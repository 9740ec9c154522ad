//! Keeping a waiter from running, as a scheduler might, by holding it in a signal handler.

use super::signals;
use crate::stage::sleeper;
use crate::subject::Subject;
use crate::threads::{Task, until};
use fifo_rwlock::Access;
use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread::{JoinHandle, ThreadId};

/// The flag that the next handler takes, waits to see set, and clears as it returns.
static OFFERED: AtomicPtr<AtomicBool> = AtomicPtr::new(ptr::null_mut());

extern "C" fn wait_to_be_resumed(_: c_int) {
    // SAFETY: the signal is sent only while a flag is on offer, and flags are never freed.
    let is_resumed = unsafe { &*OFFERED.swap(ptr::null_mut(), SeqCst) };
    while !is_resumed.load(SeqCst) {
        // SAFETY: with no descriptors, the call only sleeps for a millisecond.
        unsafe { libc::poll(ptr::null_mut(), 0, 1) };
    }
    is_resumed.store(false, SeqCst);
}

/// A thread that runs none of its own code until it is resumed.
pub struct Paused<T> {
    thread: JoinHandle<T>,
    task: Task,
    is_resumed: &'static AtomicBool,
}

impl<T: Send + 'static> Paused<T> {
    /// Starts a thread, and pauses it once `wait` sleeps in the queue of `lock`. Nothing may wake
    /// it meanwhile, or it could be paused inside the lock's inner mutex.
    pub fn in_queue<L: Subject>(
        lock: &Arc<L>,
        wait: impl FnOnce(&L) -> T + Send + 'static,
    ) -> Self {
        Self::new(sleeper(lock, wait))
    }

    /// As `in_queue`, on a free lock. The request has been granted when this returns.
    pub fn granted<L: Subject>(lock: &Arc<L>, wait: impl FnOnce(&L) -> T + Send + 'static) -> Self {
        let _writing = lock.take(Access::Write);
        Self::in_queue(lock, wait)
    }

    /// Returns once `thread` is in the handler, or has ended without running it.
    fn new((thread, task): (JoinHandle<T>, Task)) -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        let _turn = TURN.lock().unwrap();
        let is_resumed: &AtomicBool = Box::leak(Box::default());
        OFFERED.store(ptr::from_ref(is_resumed).cast_mut(), SeqCst);
        signals::handle(libc::SIGUSR2, wait_to_be_resumed);
        signals::send(&thread, libc::SIGUSR2);
        until(|| OFFERED.load(SeqCst).is_null() || task.read("stat").is_none());
        Self {
            thread,
            task,
            is_resumed,
        }
    }

    pub fn id(&self) -> ThreadId {
        self.thread.thread().id()
    }

    pub fn resume(self) -> JoinHandle<T> {
        self.is_resumed.store(true, SeqCst);
        self.thread
    }

    /// Returns once the thread has left the handler, and has gone back to sleep or finished.
    pub fn resume_until_asleep(self) -> JoinHandle<T> {
        self.is_resumed.store(true, SeqCst);
        until(|| !self.is_resumed.load(SeqCst));
        until(|| self.task.sleeps().is_some() || self.thread.is_finished());
        self.thread
    }

    /// Resumes the thread, and returns its result.
    pub fn finish(self) -> T {
        self.resume().join().unwrap()
    }
}
