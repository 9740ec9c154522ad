//! Threads that arrive one at a time, and write their names in a log once they have the mutex.

use crate::family::{AnyMutex, Condvar, Mutex};
use crate::stage::Stage;
use crate::threads::until;
use crate::watchdog::Watchdog;
use fifo_rwlock::lock_api::MutexGuard;
use fifo_rwlock::{MutexExt, Request};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

pub const BRIEF: Duration = Duration::from_millis(5);

pub type Log = Vec<String>;

pub struct MutexLog<M: AnyMutex> {
    pub log: Arc<Mutex<M, Log>>,
    pub changed: Arc<Condvar<M>>,
    pub stage: Stage,
    _watchdog: Watchdog,
}

impl<M: AnyMutex> Default for MutexLog<M> {
    fn default() -> Self {
        Self {
            log: Arc::default(),
            changed: Arc::default(),
            stage: Stage::default(),
            _watchdog: Watchdog::new(),
        }
    }
}

impl<M: AnyMutex> MutexLog<M> {
    pub fn ext(&self) -> &impl MutexExt<Log, Raw = M::Raw> {
        M::ext(&self.log)
    }

    pub fn start(&self, work: impl FnOnce(&Mutex<M, Log>, &Condvar<M>) + Send + 'static) {
        let (log, changed) = (Arc::clone(&self.log), Arc::clone(&self.changed));
        self.stage.spawn(move || work(&log, &changed));
    }

    /// Starts `work`, which asks for the mutex while it is held, and lets it take its place.
    pub fn queue(&self, work: impl FnOnce(&Mutex<M, Log>) + Send + 'static) {
        let log = Arc::clone(&self.log);
        self.stage
            .spawn_queued(|| self.ext().waiting(), move || work(&log));
    }

    pub fn ask(&self, name: &str, request: Request) {
        let name = name.to_owned();
        self.queue(move |log| M::ext(log).lock_with(request).unwrap().push(name));
    }

    /// Has a thread for each of `names` begin to wait, while the mutex is free.
    pub fn wait(&self, names: &str) {
        names.split(' ').for_each(|name| self.wait_for(name, None));
    }

    /// A wait that times out has a `?` after its name in the log.
    pub fn wait_for(&self, name: &str, timeout: Option<Duration>) {
        let name = name.to_owned();
        self.enter(move |log, changed| {
            let timed_out = match timeout {
                Some(timeout) => changed.wait_for(log, timeout).timed_out(),
                None => {
                    changed.wait(log);
                    false
                }
            };
            log.push(if timed_out { name + "?" } else { name });
        });
    }

    /// Starts `work` under the mutex, and returns once it has let go of it.
    pub fn enter(
        &self,
        work: impl FnOnce(&mut MutexGuard<'_, M::Raw, Log>, &Condvar<M>) + Send + 'static,
    ) {
        let entered = Arc::new(AtomicBool::new(false));
        let told = Arc::clone(&entered);
        self.start(move |log, changed| {
            let mut log = log.lock();
            told.store(true, SeqCst);
            work(&mut log, changed);
        });
        until(|| entered.load(SeqCst) && !self.log.is_locked());
    }

    /// The log so far, as a request that is made now finds it.
    pub fn so_far(&self) -> String {
        self.log.lock().join(" ")
    }

    /// The log, once every thread has ended.
    pub fn order(&self) -> String {
        self.stage.join();
        self.so_far()
    }
}
