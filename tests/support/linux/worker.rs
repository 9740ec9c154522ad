//! A thread that lasts for many timed scenes.
//!
//! A thread that starts or exits takes page faults, and kernel locks that do not inherit priority.
//! A scene that is played by workers measures none of that.

use super::realtime::Scheduling;
use std::sync::{Arc, Condvar, Mutex};
use std::thread::{self, JoinHandle};
use std::{mem, panic, process};

enum State {
    Idle,
    Given(Box<dyn FnOnce() + Send>),
    Working,
    Dismissed,
}

/// The worker's state, and the notice that it has changed.
type Shared = (Mutex<State>, Condvar);

/// A thread that runs one job at a time. A job that panics aborts the process, since the other
/// threads of its scene would wait for ever.
pub struct Worker {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    /// Returns once the thread runs under `scheduling`. It has the caller's CPU affinity.
    pub fn start(scheduling: Scheduling) -> Self {
        let shared = Arc::new((Mutex::new(State::Idle), Condvar::new()));
        let own = Arc::clone(&shared);
        let thread = Some(thread::spawn(move || serve(&own)));
        let worker = Self { shared, thread };
        worker.begin(move || scheduling.apply());
        worker.finish();
        worker
    }

    /// Gives an idle worker a job, and does not wait for it.
    pub fn begin(&self, job: impl FnOnce() + Send + 'static) {
        let before = set(&self.shared, State::Given(Box::new(job)));
        assert!(matches!(before, State::Idle), "the worker is busy");
    }

    /// Waits until the worker is idle.
    pub fn finish(&self) {
        let (state, changed) = &*self.shared;
        let is_busy = |state: &mut State| !matches!(state, State::Idle);
        drop(changed.wait_while(state.lock().unwrap(), is_busy));
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.finish();
        set(&self.shared, State::Dismissed);
        self.thread.take().unwrap().join().unwrap();
    }
}

fn set((state, changed): &Shared, to: State) -> State {
    let before = mem::replace(&mut *state.lock().unwrap(), to);
    changed.notify_all();
    before
}

fn serve(shared: &Shared) {
    let (state, changed) = shared;
    loop {
        let is_idle = |state: &mut State| matches!(state, State::Idle);
        let mut next = changed.wait_while(state.lock().unwrap(), is_idle).unwrap();
        let State::Given(job) = mem::replace(&mut *next, State::Working) else {
            return;
        };
        drop(next);
        if panic::catch_unwind(panic::AssertUnwindSafe(job)).is_err() {
            process::abort();
        }
        set(shared, State::Idle);
    }
}
