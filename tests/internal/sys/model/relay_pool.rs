//! The relays of one run of a model.

use super::futex;
use super::kernel::{self, Handle};
use crate::sys::Relay;
use std::cell::RefCell;

std::thread_local!(static POOL: RefCell<Vec<(usize, &'static Relay)>> = RefCell::default());

pub(super) fn reset() {
    POOL.take();
}

pub(crate) fn iter() -> impl Iterator<Item = &'static Relay> + Clone {
    POOL.with_borrow(Vec::clone)
        .into_iter()
        .map(|(_, relay)| relay)
}

pub(crate) fn is_relay(thread: usize) -> bool {
    POOL.with_borrow(|pool| pool.iter().any(|&(relay, _)| relay == thread))
}

/// The thread of the relay that has a futex word at `address`.
pub(super) fn at(address: usize) -> Option<usize> {
    let contains =
        |relay: &Relay| address.wrapping_sub(std::ptr::from_ref(relay).addr()) < size_of::<Relay>();
    POOL.with_borrow(|pool| Some(pool.iter().find(|(_, relay)| contains(relay))?.0))
}

/// Runs `model` beside one relay, which is parked at the start if `parked`. The model must leave
/// the relay detached, or its thread never ends and loom reports a deadlock.
pub(crate) fn with_a_relay<R>(parked: bool, model: impl FnOnce() -> R) -> R {
    let thread = kernel::next_thread();
    let relay = &*Box::leak(Box::new(Relay::new(kernel::id_of(thread))));
    POOL.with_borrow_mut(|pool| pool.push((thread, relay)));
    let handle = kernel::spawn(|| relay.serve());
    let handle = if parked {
        Handle::asleep(handle)
    } else {
        handle
    };
    let result = model();
    futex::forbid_requeues();
    handle.join();
    assert!(Relay::take(iter(), 1).is_none(), "its thread has ended");
    reset();
    // SAFETY: the relay came from a box, and neither its thread nor the pool refers to it now.
    drop(unsafe { Box::from_raw(std::ptr::from_ref(relay).cast_mut()) });
    result
}

/// A model starts its relay with `with_a_relay`.
pub(crate) fn start(_: usize) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}
