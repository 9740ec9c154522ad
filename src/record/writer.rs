//! What the thread that has a buffer does to it. Only `new` and `resize` allocate or block.

#![forbid(unsafe_code)]

use super::buffer::{Buffer, Ring, touched};
use super::stored::{EntrySlot, Flags, Key, NEVER, StoredEntry, UNLISTED};
use super::{MAX_OPEN, MAX_SITES};
use crate::values::{Access, Error};
use std::sync::atomic::Ordering::Relaxed;

/// What a request asks for, and where.
#[derive(Clone, Copy)]
pub(super) struct Call {
    pub(super) key: Key,
    pub(super) lock_id: usize,
    pub(super) expedited: bool,
    pub(super) upgrade: bool,
}

/// An index into `Buffer::open`.
pub(super) type OpenIndex = usize;

pub(super) struct Writer<'a> {
    pub(super) buffer: &'a Buffer,
    ring: Ring,
    /// The place in the ring for the next entry that ends.
    next: usize,
    /// A bit for each slot of `Buffer::open` that has an entry.
    open: u64,
    /// Those of `open` that are holds which this thread has to release.
    held: u64,
}

impl<'a> Writer<'a> {
    /// Makes the calling thread the owner of `buffer`, which has no open entry.
    pub(super) fn new(buffer: &'a Buffer) -> Self {
        let serial = buffer.serial.load(Relaxed);
        let ring = buffer.change_history(|history| {
            history.add_owner(serial);
            Ring::clone(&history.ring)
        });
        Self {
            buffer,
            next: place(serial, &ring),
            ring,
            open: 0,
            held: 0,
        }
    }

    pub(super) fn capacity(&self) -> usize {
        self.ring.len()
    }

    /// Gives the ring room for `capacity` entries, and keeps the latest that fit.
    pub(super) fn resize(&mut self, capacity: usize) {
        let ring = touched(capacity, EntrySlot::clear);
        let old = std::mem::replace(&mut self.ring, ring);
        let (newer, older) = old.split_at(self.next);
        let entries = || {
            older
                .iter()
                .chain(newer)
                .filter(|slot| slot.read().is_some())
        };
        let ended = self.buffer.serial.load(Relaxed) - u64::from(self.open.count_ones());
        self.next = place(ended - entries().count() as u64, &self.ring);
        entries().for_each(|entry| self.push(entry));
        (self.buffer).change_history(|history| history.ring = Ring::clone(&self.ring));
    }

    #[inline]
    pub(super) fn has_open_entries(&self) -> bool {
        self.open != 0
    }

    #[inline]
    pub(super) fn has_holds(&self) -> bool {
        self.held != 0
    }

    /// Opens the entry of a request that has yet to be granted. `None` if too many are open.
    #[inline(always)]
    pub(super) fn ask(&mut self, call: &Call, generation: u64, asked: u64) -> Option<OpenIndex> {
        self.open_entry(call, generation, asked, NEVER)
    }

    /// Opens the entry of a request that was granted as it asked, so that no capture shows it waiting.
    #[inline(always)]
    pub(super) fn begin_hold(&mut self, call: &Call, generation: u64, now: u64) -> Option<()> {
        self.held |= 1 << self.open_entry(call, generation, now, now)?;
        Some(())
    }

    #[inline(always)]
    fn open_entry(
        &mut self,
        call: &Call,
        generation: u64,
        asked: u64,
        granted: u64,
    ) -> Option<OpenIndex> {
        let index = self.open.trailing_ones() as usize;
        if index >= MAX_OPEN {
            self.buffer.unrecorded.increment(generation);
            return None;
        }
        let serial = self.buffer.serial.load(Relaxed) + 1;
        self.buffer.serial.store(serial, Relaxed);
        self.open |= 1 << index;
        let site = self.count_request(call.key, generation);
        self.buffer.open[index].write(&StoredEntry {
            serial,
            generation,
            key: call.key,
            lock_id: call.lock_id,
            flags: Flags::new(call.expedited, call.upgrade, site),
            asked,
            granted,
            ended: NEVER,
        });
        Some(index)
    }

    /// Returns the index of the request's site.
    #[inline]
    fn count_request(&self, key: Key, generation: u64) -> u16 {
        let mut probes = (0..MAX_SITES).map(|step| (key.hash() + step) % MAX_SITES);
        match probes.find(|&index| self.buffer.sites[index].try_count_request(key, generation)) {
            Some(index) => index as u16,
            None => {
                self.buffer.unlisted.increment(generation);
                UNLISTED
            }
        }
    }

    #[inline]
    pub(super) fn grant(&mut self, index: OpenIndex, now: u64, waited: bool) {
        self.buffer.open[index].set_granted(now, waited);
        self.held |= 1 << index;
    }

    pub(super) fn fail(&mut self, index: OpenIndex, now: u64, waited: bool, error: Error) {
        self.buffer.open[index].set_failed(now, waited, error);
        self.close(index);
    }

    /// Closes the entry of a request that has panicked.
    pub(super) fn discard(&mut self, index: OpenIndex) {
        self.buffer.open[index].set_discarded();
        self.close(index);
    }

    /// Ends the latest hold for `access` on the lock, if there is one. The caller has to `close` it.
    #[inline]
    pub(super) fn end_hold(
        &mut self,
        lock_id: usize,
        access: Access,
        now: u64,
    ) -> Option<OpenIndex> {
        let (mut latest, mut latest_serial, mut rest) = (None, 0, self.held);
        while rest != 0 {
            let index = rest.trailing_zeros() as usize;
            rest &= rest - 1;
            let slot = &self.buffer.open[index];
            if slot.is_for(lock_id, access) && slot.serial() > latest_serial {
                (latest, latest_serial) = (Some(index), slot.serial());
            }
        }
        let index = latest?;
        self.buffer.open[index].set_ended(now);
        self.held &= !(1 << index);
        Some(index)
    }

    /// Adds an entry that has ended to its site, and moves it to the ring.
    ///
    /// It is in the ring before it leaves its slot, and a capture reads them in the opposite order. So
    /// a capture cannot miss it.
    #[inline(always)]
    pub(super) fn close(&mut self, index: OpenIndex) {
        let (slot, sites) = (&self.buffer.open[index], &self.buffer.sites);
        let entry = slot.read_own();
        if let Some(site) = sites.get(usize::from(entry.flags.site())) {
            site.add(&entry);
        }
        self.push(slot);
        slot.clear();
        self.open &= !(1 << index);
    }

    #[inline(always)]
    fn push(&mut self, entry: &EntrySlot) {
        let Some(slot) = self.ring.get(self.next) else {
            // The ring has no room at all.
            return self.buffer.note_loss(entry.ended());
        };
        self.buffer.note_loss(slot.ended());
        slot.copy(entry);
        self.next += 1;
        if self.next == self.ring.len() {
            self.next = 0;
        }
    }
}

/// Where in `ring` an entry goes, if `ended` others have ended before it.
fn place(ended: u64, ring: &Ring) -> usize {
    ended.checked_rem(ring.len() as u64).unwrap_or(0) as usize
}
