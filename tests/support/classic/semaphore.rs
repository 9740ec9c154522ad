//! A binary semaphore that wakes its waiters in order, as the textbook solutions assume.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::sync::mpsc::{self, SyncSender};

/// `None` while it is free, and otherwise the waiters.
#[derive(Default)]
pub(super) struct Semaphore(Mutex<Option<VecDeque<SyncSender<()>>>>);

impl Semaphore {
    pub(super) fn wait(&self) {
        let mut state = self.0.lock().unwrap();
        let Some(waiters) = state.as_mut() else {
            *state = Some(VecDeque::new());
            return;
        };
        let (signal, signalled) = mpsc::sync_channel(1);
        waiters.push_back(signal);
        drop(state);
        signalled.recv().unwrap();
    }

    pub(super) fn signal(&self) {
        let mut state = self.0.lock().unwrap();
        match state.as_mut().and_then(VecDeque::pop_front) {
            Some(next) => {
                drop(state);
                next.send(()).unwrap();
            }
            None => *state = None,
        }
    }
}
