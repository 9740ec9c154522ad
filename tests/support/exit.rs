//! A lock that is used from a thread-local's destructor.

use super::scene::{ACCESSES, AnyLock, ask, patient_forms};
use super::threads::until;
use super::watchdog::Watched;
use std::cell::RefCell;
use std::sync::{Arc, mpsc};
use std::thread;

struct OnExit(Option<Box<dyn FnOnce()>>);

impl Drop for OnExit {
    fn drop(&mut self) {
        self.0.take().expect("dropped once")();
    }
}

/// Runs `work` as this thread exits, after the destructors of thread-locals first used later.
pub fn on_exit(work: impl FnOnce() + 'static) {
    thread_local!(static PENDING: RefCell<Vec<OnExit>> = const { RefCell::new(Vec::new()) });
    PENDING.with_borrow_mut(|pending| pending.push(OnExit(Some(Box::new(work)))));
}

/// Runs `work` after the destructors of all thread-locals that this thread has used in its life.
/// Under the system's keys, their order is that of first use in the process, not in the thread.
pub fn after_exit(work: impl FnOnce() + 'static) {
    thread_local!(static LAST: RefCell<Vec<OnExit>> = const { RefCell::new(Vec::new()) });
    on_exit(|| LAST.with_borrow_mut(|last| last.push(OnExit(Some(Box::new(work))))));
}

/// For each kind of request, a thread runs `life` and then has to wait in a destructor.
pub fn takes_a_contended_lock_as_it_exits<L: AnyLock>(life: fn(&L)) {
    for (access, form) in patient_forms()
        .into_iter()
        .flat_map(|f| ACCESSES.map(|a| (a, f)))
    {
        let (watched, spare) = (Watched::of(L::default()), L::default());
        let held = ask(&*watched, fifo_rwlock::Access::Write, form);
        let (lock, (tell, told)) = (Arc::clone(&watched.lock), mpsc::channel::<bool>());
        let thread = thread::spawn(move || {
            on_exit(move || tell.send(ask(&*lock, access, form).is_ok()).unwrap());
            life(&spare);
        });
        until(|| watched.waiting() == 1);
        drop(held);
        assert_eq!(told.recv(), Ok(true));
        thread.join().unwrap();
        assert_eq!(watched.snapshot().to_string(), "free");
    }
}
