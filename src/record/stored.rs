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
/// are not changed, and `Slot::read` never mixes two writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key([u64; 3]);

impl Key {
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
        match self.0[2] & 3 {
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
pub(super) struct Flags {
    pub(super) expedited: bool,
    pub(super) upgrade: bool,
    pub(super) waited: bool,
    pub(super) error: Option<Error>,
    /// The index in the table of sites, or `UNLISTED`.
    pub(super) site: u16,
}

impl Flags {
    #[inline]
    fn to_word(self) -> u64 {
        let error = match self.error {
            None => 0,
            Some(Error::WouldBlock) => 1,
            Some(Error::TimedOut) => 2,
            Some(Error::WouldDeadlock) => 3,
            Some(Error::PriorityDenied) => 4,
            Some(Error::Cancelled) => 5,
        };
        u64::from(self.expedited)
            | u64::from(self.upgrade) << 1
            | u64::from(self.waited) << 2
            | error << 8
            | u64::from(self.site) << 16
    }

    #[inline]
    fn from_word(word: u64) -> Self {
        Self {
            expedited: word & 1 != 0,
            upgrade: word & 2 != 0,
            waited: word & 4 != 0,
            error: match (word >> 8) as u8 {
                0 => None,
                1 => Some(Error::WouldBlock),
                2 => Some(Error::TimedOut),
                3 => Some(Error::WouldDeadlock),
                4 => Some(Error::PriorityDenied),
                _ => Some(Error::Cancelled),
            },
            site: (word >> 16) as u16,
        }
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
        self.flags.waited || (self.granted == NEVER && self.ended == NEVER)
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

    #[inline]
    pub(super) fn write(&self, entry: &StoredEntry) {
        let Key([at, name, rest]) = entry.key;
        let words = [
            entry.ended,
            entry.granted,
            entry.flags.to_word(),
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
        let (serial, [ended, granted, flags, asked, generation, lock_id, key @ ..]) =
            self.0.read()?;
        Some(StoredEntry {
            serial,
            generation,
            key: Key(key),
            lock_id: lock_id as usize,
            flags: Flags::from_word(flags),
            asked,
            granted,
            ended,
        })
    }

    #[inline]
    pub(super) fn clear(&self) {
        self.0.clear();
    }

    #[inline]
    pub(super) fn set_granted(&self, granted: u64, waited: bool) {
        let flags = Flags {
            waited,
            ..Flags::from_word(self.0.get(Self::FLAGS))
        };
        self.0.set(Self::FLAGS, flags.to_word());
        self.0.set(Self::GRANTED, granted);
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
            failures: entry.flags.error.is_some().into(),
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
        self.increase(Self::WAITS, more.waits);
        self.increase(Self::FAILURES, more.failures);
        self.increase(Self::TOTAL_WAIT, more.total_wait);
        self.raise(Self::LONGEST_WAIT, more.longest_wait);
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
