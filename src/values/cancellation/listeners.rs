//! The waiters that a cancellation has to wake. Each is a node on its own thread's stack.
//!
//! A waiter unlinks its node under the list's mutex before it returns, and a canceller uses a node
//! only under that mutex. So the canceller never touches a waiter, or a lock, that is gone. That
//! mutex is locked before the inner mutex of a lock, never after.

use crate::sys::{self, Mutex, MutexGuard};
use intrusive_collections::{LinkedList, LinkedListLink, UnsafeRef, intrusive_adapter};
use std::mem::{self, ManuallyDrop};

type Wake<'a> = &'a (dyn Fn() + Sync);

struct Listener {
    link: LinkedListLink,
    /// Its real lifetime is that of the node.
    wake: Wake<'static>,
}

intrusive_adapter!(Linked = UnsafeRef<Listener>: Listener { link => LinkedListLink });

struct State {
    /// It is never dropped, since that would touch the nodes that a `fork` has lost.
    list: ManuallyDrop<LinkedList<Linked>>,
    /// The process whose threads the nodes belong to.
    process: u32,
}

// SAFETY: the links of the nodes are used only under the mutex, and `wake` is `Sync`.
unsafe impl Send for State {}

impl State {
    const fn of(process: u32) -> Self {
        Self {
            list: ManuallyDrop::new(LinkedList::new(Linked::NEW)),
            process,
        }
    }
}

pub(super) struct Listeners(Mutex<State>);

impl Listeners {
    pub(super) const fn new() -> Self {
        Self(Mutex::new(State::of(0)))
    }

    #[cfg(all(test, feature = "_internal", target_os = "linux"))]
    #[cfg(not(any(fifo_rwlock_loom, fifo_rwlock_portable)))]
    pub(super) fn mutex_owner(&self) -> u32 {
        self.0.owner()
    }

    /// In the child of a `fork` it first forgets the lost nodes, without touching them.
    fn lock(&self) -> MutexGuard<'_, State> {
        let (mut state, process) = (self.0.lock(), sys::process_id());
        if state.process != process {
            *state = State::of(process);
        }
        state
    }

    /// Runs `wait`, with a node for `wake` in the list until `wake_all` takes it out.
    pub(super) fn with_listener<R>(&self, wake: Wake<'_>, wait: impl FnOnce() -> R) -> R {
        struct Unlink<'a>(&'a Listeners, &'a Listener);

        impl Drop for Unlink<'_> {
            fn drop(&mut self) {
                let mut state = self.0.lock();
                if self.1.link.is_linked() {
                    // SAFETY: the node is linked, and this is the only list that it was put in.
                    unsafe { state.list.cursor_mut_from_ptr(self.1) }.remove();
                }
            }
        }

        let listener = Listener {
            link: LinkedListLink::new(),
            // SAFETY: only the node has this reference, and the node ends with this call.
            wake: unsafe { mem::transmute::<Wake<'_>, Wake<'static>>(wake) },
        };
        let _unlink = Unlink(self, &listener);
        // SAFETY: the node does not move, and `_unlink` takes it out of the list before it ends.
        (self.lock().list).push_back(unsafe { UnsafeRef::from_raw(&listener) });
        wait()
    }

    /// Empties the list, and wakes each waiter.
    ///
    /// The mutex is unlocked between waiters, so one that has been granted its lock meanwhile does
    /// not have to wait for all the wake-ups. It is held during each, so a second canceller that finds
    /// the list empty knows that no wake-up is left with a thread that has been pre-empted.
    pub(super) fn wake_all(&self) {
        loop {
            let mut state = self.lock();
            let Some(listener) = state.list.pop_front() else {
                return;
            };
            (listener.wake)();
        }
    }
}
