//! How an entry and a site are kept in the words of a `Slot`.
//!
//! A time is a count of nanoseconds since its buffer was made.

use super::slot::Slot;
use crate::values::{Access, Error};
use std::panic::Location;
use std::ptr;

/// A time that has not come.
pub(super) const NEVER: u64 = u64::MAX;

/// The index of a site that its buffer's table had no room for.
pub(super) const UNLISTED: u16 = u16::MAX;

/// What tells sites apart: a lock's name, a source location and an access, as addresses.
///
/// The three words always come from one call of `new`. Only this file puts them in a slot, where they
/// are not changed, and neither `Slot::read` nor the writer's own `read_own` mixes two writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key([u64; 3]);

impl Key {
    /// The bits of the last word that are below the length of the name.
    const ACCESS: u64 = 3;

    #[inline]
    pub(super) fn new(
        lock: Option<&'static str>,
        at: &'static Location<'static>,
        access: Access,
    ) -> Self {
        let name = lock.map_or(0, |name| name.as_ptr().expose_provenance());
        let len = lock.map_or(0, str::len) as u64;
        let at = ptr::from_ref(at).expose_provenance();
        Self([at as u64, name as u64, len << 2 | access as u64])
    }

    pub(super) fn lock(self) -> Option<&'static str> {
        let Self([_, name, rest]) = self;
        let start = ptr::with_exposed_provenance::<u8>(name as usize);
        let bytes = ptr::slice_from_raw_parts(start, (rest >> 2) as usize);
        // SAFETY: `new` took the address and the length from a `&'static str`, or made them zero.
        unsafe { (bytes as *const str).as_ref() }
    }

    #[inline]
    pub(super) fn at(self) -> &'static Location<'static> {
        // SAFETY: `new` took the address from a `&'static Location`.
        unsafe { &*ptr::with_exposed_provenance(self.0[0] as usize) }
    }

    #[inline]
    pub(super) fn access(self) -> Access {
        match self.0[2] & Self::ACCESS {
            bits if bits == Access::Read as u64 => Access::Read,
            bits if bits == Access::Upgradable as u64 => Access::Upgradable,
            _ => Access::Write,
        }
    }

    #[inline]
    pub(super) fn hash(self) -> usize {
        let Self([at, name, rest]) = self;
        let mixed = at ^ name.rotate_left(20) ^ rest.rotate_left(40);
        (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize
    }
}

/// The small fields of an entry, which share a word.
#[derive(Clone, Copy)]
pub(super) struct Flags(u64);

impl Flags {
    const EXPEDITED: u64 = 1;
    const UPGRADE: u64 = 2;
    const WAITED: u64 = 4;
    const ERROR_SHIFT: u32 = 8;
    const SITE_SHIFT: u32 = 16;

    /// Those of a request that has just been made. `site` is an index in the table, or `UNLISTED`.
    #[inline]
    pub(super) fn new(expedited: bool, upgrade: bool, site: u16) -> Self {
        let bits = Self::EXPEDITED * u64::from(expedited) + Self::UPGRADE * u64::from(upgrade);
        Self(bits | u64::from(site) << Self::SITE_SHIFT)
    }

    /// The same, once the request has been granted or has failed.
    #[inline]
    fn answered(self, waited: bool, error: Option<Error>) -> Self {
        let error = match error {
            None => 0,
            Some(Error::WouldBlock) => 1,
            Some(Error::TimedOut) => 2,
            Some(Error::WouldDeadlock) => 3,
            Some(Error::PriorityDenied) => 4,
            Some(Error::Cancelled) => 5,
        };
        Self(self.0 | (Self::WAITED * u64::from(waited)) | error << Self::ERROR_SHIFT)
    }

    pub(super) fn is_expedited(self) -> bool {
        self.0 & Self::EXPEDITED != 0
    }

    pub(super) fn is_upgrade(self) -> bool {
        self.0 & Self::UPGRADE != 0
    }

    #[inline]
    pub(super) fn error(self) -> Option<Error> {
        match (self.0 >> Self::ERROR_SHIFT) as u8 {
            0 => None,
            1 => Some(Error::WouldBlock),
            2 => Some(Error::TimedOut),
            3 => Some(Error::WouldDeadlock),
            4 => Some(Error::PriorityDenied),
            _ => Some(Error::Cancelled),
        }
    }

    #[inline]
    pub(super) fn site(self) -> u16 {
        (self.0 >> Self::SITE_SHIFT) as u16
    }
}

/// One request, and the hold that it gets.
#[derive(Clone, Copy)]
pub(super) struct StoredEntry {
    /// Numbers a buffer's entries from 1, in order of asking.
    pub(super) serial: u64,
    pub(super) generation: u64,
    pub(super) key: Key,
    pub(super) lock_id: usize,
    pub(super) flags: Flags,
    pub(super) asked: u64,
    pub(super) granted: u64,
    pub(super) ended: u64,
}

impl StoredEntry {
    /// Whether the request had to wait, or is waiting.
    #[inline]
    pub(super) fn has_waited(&self) -> bool {
        self.flags.0 & Flags::WAITED != 0 || (self.granted == NEVER && self.ended == NEVER)
    }
}

/// A slot for an entry, whose serial is the stamp.
#[derive(Default)]
pub(super) struct EntrySlot(Slot<9>);

impl EntrySlot {
    // The words that can change come first, in the order that `Slot::read` asks for.
    const ENDED: usize = 0;
    const GRANTED: usize = 1;
    const FLAGS: usize = 2;
    const GENERATION: usize = 4;
    const LOCK_ID: usize = 5;
    const END_OF_KEY: usize = 8;

    #[inline]
    pub(super) fn write(&self, entry: &StoredEntry) {
        let Key([at, name, rest]) = entry.key;
        let words = [
            entry.ended,
            entry.granted,
            entry.flags.0,
            entry.asked,
            entry.generation,
            entry.lock_id as u64,
            at,
            name,
            rest,
        ];
        self.0.write(entry.serial, words);
    }

    #[inline]
    pub(super) fn read(&self) -> Option<StoredEntry> {
        self.0.read().map(Self::decode)
    }

    /// As `read`, for the writer and a slot that has an entry.
    #[inline]
    pub(super) fn read_own(&self) -> StoredEntry {
        Self::decode(self.0.read_own())
    }

    /// Whether the entry is a request for `access` on that lock. Only for the writer.
    #[inline]
    pub(super) fn is_for(&self, lock_id: usize, access: Access) -> bool {
        self.0.get(Self::LOCK_ID) == lock_id as u64
            && self.0.get(Self::END_OF_KEY) & Key::ACCESS == access as u64
    }

    /// Only for the writer.
    #[inline]
    pub(super) fn serial(&self) -> u64 {
        self.0.stamp()
    }

    /// Writes the entry of another of the writer's slots.
    #[inline]
    pub(super) fn copy(&self, from: &Self) {
        self.0.write_with(from.serial(), |index| from.0.get(index));
    }

    #[inline]
    fn decode((serial, words): (u64, [u64; 9])) -> StoredEntry {
        let [ended, granted, flags, asked, generation, lock_id, key @ ..] = words;
        StoredEntry {
            serial,
            generation,
            key: Key(key),
            lock_id: lock_id as usize,
            flags: Flags(flags),
            asked,
            granted,
            ended,
        }
    }

    #[inline]
    pub(super) fn clear(&self) {
        self.0.clear();
    }

    #[inline]
    pub(super) fn set_granted(&self, granted: u64, waited: bool) {
        if waited {
            self.add_flags(waited, None);
        }
        self.0.set(Self::GRANTED, granted);
    }

    pub(super) fn set_failed(&self, ended: u64, waited: bool, error: Error) {
        self.add_flags(waited, Some(error));
        self.set_ended(ended);
    }

    /// Takes the entry out of every recording, since none has the generation zero.
    pub(super) fn set_discarded(&self) {
        self.0.set(Self::GENERATION, 0);
        self.set_ended(0);
    }

    #[inline]
    fn add_flags(&self, waited: bool, error: Option<Error>) {
        let flags = Flags(self.0.get(Self::FLAGS)).answered(waited, error);
        self.0.set(Self::FLAGS, flags.0);
    }

    #[inline]
    pub(super) fn set_ended(&self, ended: u64) {
        self.0.set(Self::ENDED, ended);
    }

    /// When the entry ended, or zero if the slot has never had one. Only for the writer.
    #[inline]
    pub(super) fn ended(&self) -> u64 {
        self.0.get(Self::ENDED)
    }
}

/// The totals of one site in one buffer. Times are in nanoseconds.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) requests: u64,
    pub(super) waits: u64,
    pub(super) failures: u64,
    pub(super) longest_wait: u64,
    pub(super) total_wait: u64,
    pub(super) longest_hold: u64,
    pub(super) total_hold: u64,
}

impl Totals {
    /// What `entry` adds to its site, if it goes on until `now` at most. The request itself is left
    /// out, since that is counted when it is made.
    #[inline]
    pub(super) fn of(entry: &StoredEntry, now: u64) -> Self {
        let ended = entry.ended.min(now);
        let wait = entry.granted.min(ended).saturating_sub(entry.asked);
        let hold = ended.saturating_sub(entry.granted);
        Self {
            requests: 0,
            waits: entry.has_waited().into(),
            failures: entry.flags.error().is_some().into(),
            longest_wait: wait,
            total_wait: wait,
            longest_hold: hold,
            total_hold: hold,
        }
    }
}

/// A slot for a site, whose generation is the stamp. In any other generation it is free.
#[derive(Default)]
pub(super) struct SiteSlot(Slot<10>);

impl SiteSlot {
    // In the order that `Slot::read` asks for, so that no part is seen to exceed its whole.
    const LONGEST_HOLD: usize = 0;
    const TOTAL_HOLD: usize = 1;
    const LONGEST_WAIT: usize = 2;
    const TOTAL_WAIT: usize = 3;
    const FAILURES: usize = 4;
    const WAITS: usize = 5;
    const REQUESTS: usize = 6;
    const KEY: usize = 7;

    /// Counts a request, if the slot is the site of `key` or is free to become it.
    #[inline]
    pub(super) fn try_count_request(&self, key: Key, generation: u64) -> bool {
        let Key([at, name, rest]) = key;
        if self.0.stamp() != generation {
            let words = [0, 0, 0, 0, 0, 0, 1, at, name, rest];
            self.0.write(generation, words);
            return true;
        }
        let is_same = (0..3).all(|index| self.0.get(Self::KEY + index) == key.0[index]);
        if is_same {
            self.increase(Self::REQUESTS, 1);
        }
        is_same
    }

    /// Adds an entry that has ended, unless a later generation has taken the slot.
    #[inline]
    pub(super) fn add(&self, entry: &StoredEntry) {
        if self.0.stamp() != entry.generation {
            return;
        }
        let more = Totals::of(entry, entry.ended);
        // Most requests are granted when they ask.
        if entry.granted != entry.asked || more.waits != 0 {
            self.increase(Self::WAITS, more.waits);
            self.increase(Self::FAILURES, more.failures);
            self.increase(Self::TOTAL_WAIT, more.total_wait);
            self.raise(Self::LONGEST_WAIT, more.longest_wait);
        }
        self.increase(Self::TOTAL_HOLD, more.total_hold);
        self.raise(Self::LONGEST_HOLD, more.longest_hold);
    }

    #[inline]
    fn increase(&self, index: usize, amount: u64) {
        self.0.set(index, self.0.get(index).saturating_add(amount));
    }

    #[inline]
    fn raise(&self, index: usize, least: u64) {
        self.0.set(index, self.0.get(index).max(least));
    }

    pub(super) fn read(&self, generation: u64) -> Option<(Key, Totals)> {
        let (_, words) = self.0.read().filter(|&(stamp, _)| stamp == generation)?;
        let [.., at, name, rest] = words;
        let totals = Totals {
            requests: words[Self::REQUESTS],
            waits: words[Self::WAITS],
            failures: words[Self::FAILURES],
            longest_wait: words[Self::LONGEST_WAIT],
            total_wait: words[Self::TOTAL_WAIT],
            longest_hold: words[Self::LONGEST_HOLD],
            total_hold: words[Self::TOTAL_HOLD],
        };
        Some((Key([at, name, rest]), totals))
    }

    #[inline]
    pub(super) fn clear(&self) {
        self.0.clear();
    }
}

/// A count that starts again from zero in each generation.
#[derive(Default)]
pub(super) struct Counter(Slot<1>);

impl Counter {
    #[cold]
    pub(super) fn increment(&self, generation: u64) {
        match self.0.stamp() == generation {
            true => self.0.set(0, self.0.get(0) + 1),
            false => self.0.write(generation, [1]),
        }
    }

    pub(super) fn read(&self, generation: u64) -> u64 {
        let current = self.0.read().filter(|&(stamp, _)| stamp == generation);
        current.map_or(0, |(_, [count])| count)
    }
}
