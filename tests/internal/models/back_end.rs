//! The mutex and the condition variable on their own, where deeper schedules are affordable.

use super::*;
use crate::sys::{self, Parker};
use std::rc::Rc;

fn search(model: fn()) {
    for bounds in [bounds(4, 0), bounds(3, 2)] {
        explore("the back end", bounds, model);
    }
}

#[test]
fn the_mutex_excludes_and_orders() {
    search(|| {
        let shared = Rc::new((sys::Mutex::new(()), Log::default()));
        let add = |shared: Rc<(sys::Mutex<()>, Log)>| {
            let _held = shared.0.lock();
            shared.1.add('x');
        };
        let others = [(); 2].map(|()| {
            let shared = Rc::clone(&shared);
            kernel::spawn(move || add(shared))
        });
        add(Rc::clone(&shared));
        others.into_iter().for_each(Handle::join);
        assert_eq!(shared.1.get(), "xxx");
    });
}

/// The word still names a thread of the parent, and three threads of the child race to clear it.
#[test]
#[cfg(not(fifo_rwlock_portable))]
fn the_child_of_a_fork_clears_a_lost_owner_once() {
    for &bounds in THREE {
        explore("the back end", bounds, || {
            let shared = Rc::new((sys::Mutex::new(()), Log::default()));
            let add = |shared: Rc<(sys::Mutex<()>, Log)>| {
                let _held = shared.0.lock();
                shared.1.add('x');
            };
            std::mem::forget(shared.0.lock());
            kernel::fork(|| {
                let others = [(); 2].map(|()| {
                    let shared = Rc::clone(&shared);
                    kernel::spawn(move || add(shared))
                });
                add(Rc::clone(&shared));
                others.into_iter().for_each(Handle::join);
            });
            assert_eq!(shared.1.get(), "xxx");
        });
    }
}

struct Sleepers {
    called: sys::Mutex<[bool; 2]>,
    condvar: sys::Sleepers,
    parkers: [Parker; 2],
}

impl Sleepers {
    fn wait(&self, who: usize) {
        let called = self.called.lock();
        if !called[who] {
            let handle = self.condvar.prepare_park(&self.parkers[who]);
            drop(called);
            handle.park(None);
            assert!(self.called.lock()[who], "woken for somebody else");
        }
    }

    fn prepare_unpark(&self, who: usize) {
        let mut called = self.called.lock();
        called[who] = true;
        let wake = self.condvar.prepare_unpark(&self.parkers[who]);
        self.condvar.forget(&self.parkers[who]);
        drop(called);
        wake.into_iter().for_each(sys::Unparker::unpark);
    }
}

/// The second parker may take its own word, or the first one's bit before that is woken.
#[test]
fn no_wake_is_lost_or_goes_to_the_wrong_sleeper() {
    search(|| {
        let room = Rc::new(Sleepers {
            called: sys::Mutex::new([false; 2]),
            condvar: sys::Sleepers::new(),
            parkers: [Parker::new(), Parker::new()],
        });
        let parkers = [0, 1].map(|who| {
            let room = room.clone();
            kernel::spawn(move || room.wait(who))
        });
        for (who, parker) in parkers.into_iter().enumerate() {
            room.prepare_unpark(who);
            parker.join();
        }
    });
}
