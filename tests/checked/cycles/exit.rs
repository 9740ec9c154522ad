//! A thread that is running its destructors.

use fifo_rwlock::checked::Mutex;
use fifo_rwlock::{Error, MutexExt, Request};
use std::sync::mpsc;
use std::thread;
use support::exit::{after_exit, on_exit};
use support::threads::{Task, all_asleep, until};
use support::watchdog::Watchdog;

#[test]
fn a_destructor_that_closes_a_cycle_with_an_earlier_hold_is_refused() {
    static A: Mutex<()> = Mutex::new(());
    static B: Mutex<()> = Mutex::new(());
    let _watchdog = Watchdog::new();
    let (me, (tell, told)) = ([Task::current()], mpsc::channel());
    let b = B.lock();
    let exiting = thread::spawn(move || {
        // Destructors run in the reverse order of first use.
        on_exit(|| ());
        let a = A.lock();
        after_exit(move || {
            until(|| A.waiting() == 1 && all_asleep(&me));
            tell.send(B.lock_with(Request::new()).err()).unwrap();
            drop(a);
        });
    });
    until(|| A.is_locked());
    let mine = A.lock_with(Request::new()).err();
    drop(b);
    let refusals: Vec<_> = mine.into_iter().chain(told.recv().unwrap()).collect();
    assert_eq!(refusals, [Error::WouldDeadlock]);
    exiting.join().unwrap();
}
