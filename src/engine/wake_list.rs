//! The wake-ups that a pass sends once it has unlocked the inner mutex.
//!
//! A wake-up is a system call, and the woken thread may pre-empt its waker. Other requests should
//! not have to wait for either.

#![forbid(unsafe_code)]

use crate::sys::Unparker;

const CAPACITY: usize = cfg_select! {
    // One, so that two sleeping threads are enough to fill it.
    all(test, fifo_rwlock_loom) => 1,
    _ => 64,
};

#[derive(Default)]
pub(crate) struct WakeList {
    /// Most passes wake nobody, and do not pay to set this up.
    unparkers: Option<[Option<Unparker>; CAPACITY]>,
}

impl WakeList {
    pub(super) fn is_full(&self) -> bool {
        matches!(self.unparkers, Some([.., Some(_)]))
    }

    /// The caller has checked that there is room.
    pub(super) fn add(&mut self, wake: Option<Unparker>) {
        let Some(wake) = wake else { return };
        for slot in self.unparkers.get_or_insert([const { None }; CAPACITY]) {
            let Some(earlier) = slot else {
                *slot = Some(wake);
                return;
            };
            if earlier.absorb(&wake) {
                return;
            }
        }
        crate::sys::fatal(format_args!("no room for a wake-up"));
    }

    pub(super) fn unpark_all(&mut self) {
        if let Some(unparkers) = &mut self.unparkers {
            let wakes = unparkers.iter_mut().map_while(Option::take);
            wakes.for_each(Unparker::unpark);
        }
    }
}
