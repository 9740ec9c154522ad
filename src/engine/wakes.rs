//! Wake-ups put off until the mutex is dropped.

#![forbid(unsafe_code)]

use crate::sys::Wake;

const CAPACITY: usize = 64;

#[derive(Default)]
pub(super) struct Wakes<'a> {
    /// Most visits to the mutex wake nobody, and do not pay to set this up.
    pending: Option<[Option<Wake<'a>>; CAPACITY]>,
}

impl<'a> Wakes<'a> {
    pub(super) fn is_empty(&self) -> bool {
        self.pending.is_none()
    }

    /// Nothing may be allocated, so a batch too large for the buffer is sent in parts.
    pub(super) fn add(&mut self, wake: Wake<'a>) {
        for slot in self.pending.get_or_insert([const { None }; CAPACITY]) {
            let Some(earlier) = slot else {
                *slot = Some(wake);
                return;
            };
            if earlier.absorb(&wake) {
                return;
            }
        }
        self.send();
        self.add(wake);
    }

    pub(super) fn send(&mut self) {
        if let Some(pending) = &mut self.pending {
            pending
                .iter_mut()
                .map_while(Option::take)
                .for_each(Wake::send);
            self.pending = None;
        }
    }
}
