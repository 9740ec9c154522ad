//! The allocator is user code, so `snapshot` never calls it inside the inner mutex.

use super::Inside;
use crate::sys::real::stepped::{Step, hooked};
use crate::{RwLock, RwLockExt};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;
use support::heap::before_each_allocation;
use support::threads::until;

/// The one waiter is stopped in the state word, so the copy is longer than the list.
#[test]
fn a_snapshot_makes_room_for_the_pending_request_before_it_takes_the_mutex() {
    static LOCK: RwLock<u64> = RwLock::new(0);
    static INSIDE: AtomicBool = AtomicBool::new(false);
    let (held, (go_on, gate)) = (LOCK.write(), mpsc::channel::<()>());
    let pause = move |step| _ = (step == Step::Spin).then(|| gate.recv());
    let waiter = thread::spawn(|| hooked(pause, || drop(LOCK.write())));
    until(|| LOCK.waiting() == 1);
    let note = || _ = INSIDE.fetch_or(LOCK.engine().inner.owner() != 0, SeqCst);
    before_each_allocation(note, || assert_eq!(LOCK.snapshot().queue.len(), 1));
    drop((held, go_on));
    waiter.join().unwrap();
    assert!(!INSIDE.load(SeqCst));
}
