//! Copies the buffers while their threads go on writing, and merges the copies.
//!
//! The buffers are read one after another. So a first pass could show a hold as in progress, and
//! also a conflicting hold that was granted after its release. A second pass therefore looks again for
//! the end of each hold that was in progress. It takes no further grants, so each grant in a recording
//! was seen before the last look at the holds that it had to wait for.

#![forbid(unsafe_code)]

use super::buffer::{Buffer, History, Owner};
use super::recording::Recording;
use super::stored::{EntrySlot, Key, NEVER, StoredEntry, Totals, UNLISTED};
use super::values::{Entry, Site};
use crate::values::Access;
use std::cmp::Reverse;
use std::collections::HashMap;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// A key by its text, since equal names and locations may be at different addresses.
type SiteName = (Option<&'static str>, &'static Location<'static>, Access);

/// What a capture has gathered so far.
struct Capture {
    generation: u64,
    /// Each with its serial, which keeps a thread's order where the clock is too coarse to.
    entries: Vec<(u64, Entry)>,
    sites: HashMap<SiteName, Site>,
    lost_until: Option<Instant>,
    unrecorded: u64,
    unlisted: u64,
}

/// An entry that was open in the first pass, as it was then.
struct Open<'a> {
    slot: &'a EntrySlot,
    serial: u64,
    entry: Entry,
}

/// What `buffers` have of `generation`. `now` reads the clock.
pub(super) fn capture<'a>(
    buffers: impl FnOnce() -> Vec<&'a Buffer>,
    generation: u64,
    now: impl Fn() -> Instant,
) -> Recording {
    let mut capture = Capture {
        generation,
        entries: Vec::new(),
        sites: HashMap::new(),
        lost_until: None,
        unrecorded: 0,
        unlisted: 0,
    };
    let began = now();
    let first_pass = |buffer: &'a Buffer| {
        let open = buffer.read_history(|history| capture.first_pass(buffer, history))?;
        Some((buffer, open))
    };
    let open: Vec<_> = buffers().into_iter().filter_map(first_pass).collect();
    let taken = now();
    for (buffer, open) in open {
        capture.add_totals(buffer);
        capture.second_pass(buffer, open, taken);
    }

    (capture.entries).sort_by_key(|(serial, entry)| (entry.asked, *serial));
    let mut sites: Vec<Site> = capture.sites.into_values().collect();
    for site in &mut sites {
        // An entry that was being closed may have counted both in its slot and in its site.
        site.waits = site.waits.min(site.requests);
        site.failures = site.failures.min(site.requests);
    }
    sites.sort_by_key(|site| {
        let worst_first = Reverse((site.longest_hold, site.longest_wait));
        (worst_first, site.at, site.lock, site.access as u8)
    });
    Recording {
        entries: (capture.entries.into_iter().map(|(_, entry)| entry)).collect(),
        sites,
        began,
        taken,
        lost_until: capture.lost_until,
        unrecorded: capture.unrecorded,
        unlisted: capture.unlisted,
    }
}

impl Capture {
    /// Takes the entries that have ended, and returns those that are open.
    fn first_pass<'a>(&mut self, buffer: &'a Buffer, history: &History) -> Vec<Open<'a>> {
        let generation = self.generation;
        let entry_of = |stored: &StoredEntry| {
            let is_current = stored.generation == generation;
            is_current.then(|| new_entry(stored, history.owner_of(stored.serial), buffer))
        };
        let read_open = |slot: &'a EntrySlot| {
            let stored = slot.read()?;
            let (serial, entry) = (stored.serial, entry_of(&stored)?);
            Some(Open {
                slot,
                serial,
                entry,
            })
        };
        let mut open: Vec<_> = buffer.open.iter().filter_map(read_open).collect();

        // This copy comes first since it is quick, and the thread may be overwriting the ring.
        let mut ended = Vec::with_capacity(history.ring.len());
        ended.extend(history.ring.iter().filter_map(EntrySlot::read));
        match buffer.lost_until.load(Relaxed) {
            0 => {}
            until => self.note_loss(time(buffer, until)),
        }
        for stored in &ended {
            open.retain(|open| open.serial != stored.serial);
            (self.entries).extend(entry_of(stored).map(|entry| (stored.serial, entry)));
        }
        open
    }

    /// Adds the entries that were open. One that is still open counts in its site up to `taken`.
    fn second_pass(&mut self, buffer: &Buffer, open: Vec<Open<'_>>, taken: Instant) {
        for Open {
            slot,
            serial,
            mut entry,
        } in open
        {
            let is_same = |stored: &StoredEntry| stored.serial == serial;
            let still_open = slot.read().filter(is_same);
            if let Some(stored) = still_open.filter(|stored| stored.flags.site() != UNLISTED) {
                self.add_to_site(stored.key, Totals::of(&stored, buffer.nanoseconds(taken)));
            }
            if entry.granted.is_some() {
                let in_ring = |history: &History| {
                    (history.ring.iter().filter_map(EntrySlot::read)).find(is_same)
                };
                let Some(stored) = still_open.or_else(|| buffer.read_history(in_ring)?) else {
                    self.note_loss(taken);
                    continue;
                };
                entry.ended = time_if_come(buffer, stored.ended);
            }
            self.entries.push((serial, entry));
        }
    }

    fn add_totals(&mut self, buffer: &Buffer) {
        for slot in &buffer.sites {
            if let Some((key, totals)) = slot.read(self.generation) {
                self.add_to_site(key, totals);
            }
        }
        self.unrecorded += buffer.unrecorded.read(self.generation);
        self.unlisted += buffer.unlisted.read(self.generation);
    }

    fn add_to_site(&mut self, key: Key, more: Totals) {
        let (lock, at, access) = (key.lock(), key.at(), key.access());
        let site = self.sites.entry((lock, at, access));
        let site = site.or_insert_with(|| Site::new(lock, at, access));
        let span = Duration::from_nanos;
        site.requests += more.requests;
        site.waits += more.waits;
        site.failures += more.failures;
        site.longest_wait = site.longest_wait.max(span(more.longest_wait));
        site.total_wait += span(more.total_wait);
        site.longest_hold = site.longest_hold.max(span(more.longest_hold));
        site.total_hold += span(more.total_hold);
    }

    fn note_loss(&mut self, until: Instant) {
        self.lost_until = self.lost_until.max(Some(until));
    }
}

fn time(buffer: &Buffer, nanoseconds: u64) -> Instant {
    buffer.origin + Duration::from_nanos(nanoseconds)
}

fn time_if_come(buffer: &Buffer, nanoseconds: u64) -> Option<Instant> {
    (nanoseconds != NEVER).then(|| time(buffer, nanoseconds))
}

fn new_entry(stored: &StoredEntry, owner: &Owner, buffer: &Buffer) -> Entry {
    Entry {
        lock: stored.key.lock(),
        lock_id: stored.lock_id,
        thread: owner.id,
        thread_name: owner.name.clone(),
        at: stored.key.at(),
        access: stored.key.access(),
        expedited: stored.flags.is_expedited(),
        upgrade: stored.flags.is_upgrade(),
        waited: stored.has_waited(),
        asked: time(buffer, stored.asked),
        granted: time_if_come(buffer, stored.granted),
        ended: time_if_come(buffer, stored.ended),
        error: stored.flags.error().filter(|_| stored.ended != NEVER),
    }
}
