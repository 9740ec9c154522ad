//! Writes a recording in Chrome's trace-event format.
//!
//! A viewer takes the slices of a track for a call stack, and drops or misdraws any that overlap
//! without nesting. Holds can be released in any order, so a slice that does not nest goes on a
//! further track of its thread.

#![forbid(unsafe_code)]

use super::{Entry, Recording};
use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::{self, Write as _};
use std::io::{self, BufWriter, Write};
use std::time::{Duration, Instant};

/// The wait or the hold of an entry.
struct Slice<'a> {
    entry: &'a Entry,
    is_hold: bool,
    start: Instant,
    end: Instant,
    is_in_progress: bool,
}

/// The slices of one thread that nest.
#[derive(Default)]
struct Track<'a> {
    slices: Vec<Slice<'a>>,
    /// The ends of the slices that the next could be inside, the outermost first.
    ends: Vec<Instant>,
}

impl Track<'_> {
    /// Slices are offered in the order of their starts.
    fn admits(&mut self, slice: &Slice<'_>) -> bool {
        while self.ends.pop_if(|end| *end <= slice.start).is_some() {}
        self.ends.last().is_none_or(|&end| slice.end <= end)
    }
}

impl Recording {
    /// Writes the entries as JSON in Chrome's trace-event format, which <https://ui.perfetto.dev> and
    /// `chrome://tracing` open.
    ///
    /// Each thread has a track, with a slice for each wait and each hold. A slice that overlaps
    /// another without nesting in it is on a further track just below, such as `worker (2)`. One
    /// that is in progress ends at the capture, and its name says so.
    ///
    /// # Errors
    ///
    /// The first error of `out`, which is written through a buffer and then flushed.
    pub fn write_trace(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        self.write_events(&mut out)?;
        out.flush()
    }

    fn write_events(&self, out: &mut dyn Write) -> io::Result<()> {
        let zero = self.entries.first().map_or(self.taken, |first| first.asked);
        write!(out, r#"{{"displayTimeUnit":"ns","traceEvents":["#)?;
        write!(
            out,
            r#"{{"ph":"M","pid":1,"name":"process_name","args":{{"name":"locks"}}}}"#
        )?;
        // A viewer would take a track that had the process's id for the main thread.
        let mut tid = 1;
        for slices in self.slices_by_thread() {
            let thread = slices[0].entry.thread_label();
            for (index, track) in into_tracks(slices).iter().enumerate() {
                tid += 1;
                match index {
                    0 => write_track(out, tid, &thread)?,
                    _ => write_track(out, tid, &format!("{thread} ({})", index + 1))?,
                }
                for slice in &track.slices {
                    write_slice(out, tid, slice, zero)?;
                }
            }
        }
        writeln!(out, "\n]}}")
    }

    /// The threads are in the order of their first entries, and each has a slice or more.
    fn slices_by_thread(&self) -> Vec<Vec<Slice<'_>>> {
        let (mut threads, mut indices) = (Vec::new(), HashMap::new());
        for entry in &self.entries {
            let index = *indices.entry(entry.thread).or_insert_with(|| {
                threads.push(Vec::new());
                threads.len() - 1
            });
            let slice = |is_hold, start: Instant, end: Option<Instant>| Slice {
                entry,
                is_hold,
                start,
                end: end.unwrap_or(self.taken).max(start),
                is_in_progress: end.is_none(),
            };
            if entry.waited || entry.granted.is_none() {
                threads[index].push(slice(false, entry.asked, entry.answered()));
            }
            if let Some(granted) = entry.granted {
                threads[index].push(slice(true, granted, entry.ended));
            }
        }
        threads
    }
}

/// Puts each of a thread's slices on the first track where it nests.
fn into_tracks(mut slices: Vec<Slice<'_>>) -> Vec<Track<'_>> {
    slices.sort_by_key(|slice| (slice.start, Reverse(slice.end)));
    let mut tracks: Vec<Track<'_>> = Vec::new();
    for slice in slices {
        let first = tracks.iter_mut().position(|track| track.admits(&slice));
        let track = match first {
            Some(index) => &mut tracks[index],
            None => tracks.push_mut(Track::default()),
        };
        track.ends.push(slice.end);
        track.slices.push(slice);
    }
    tracks
}

fn write_track(out: &mut dyn Write, tid: usize, name: &str) -> io::Result<()> {
    let event = format!(",\n{{\"ph\":\"M\",\"pid\":1,\"tid\":{tid}");
    write!(
        out,
        r#"{event},"name":"thread_name","args":{{"name":"{}"}}}}"#,
        Escaped(name)
    )?;
    write!(
        out,
        r#"{event},"name":"thread_sort_index","args":{{"sort_index":{tid}}}}}"#
    )
}

fn write_slice(
    out: &mut dyn Write,
    tid: usize,
    slice: &Slice<'_>,
    zero: Instant,
) -> io::Result<()> {
    let entry = slice.entry;
    let (category, prefix) = match slice.is_hold {
        true => ("hold", ""),
        false => ("wait", "wait to "),
    };
    let suffix = match (slice.is_in_progress, entry.error) {
        (true, _) => " (in progress)",
        (false, Some(_)) => " (failed)",
        (false, None) => "",
    };
    let (lock, at) = (entry.lock_label(), entry.at.to_string());
    let (lock, at, access) = (Escaped(&lock), Escaped(&at), entry.access.name());
    let (ts, dur) = (Micros(slice.start - zero), Micros(slice.end - slice.start));
    writeln!(out, ",")?;
    write!(
        out,
        r#"{{"ph":"X","pid":1,"tid":{tid},"ts":{ts},"dur":{dur},"cat":"{category}","#
    )?;
    write!(
        out,
        r#""name":"{prefix}{access} {lock}{suffix}","args":{{"lock":"{lock}","#
    )?;
    write!(
        out,
        r#""lock_id":"{:#x}","at":"{at}","access":"{access}","#,
        entry.lock_id
    )?;
    write!(
        out,
        r#""expedited":{},"upgrade":{}"#,
        entry.expedited, entry.upgrade
    )?;
    if let Some(error) = entry.error {
        write!(out, r#","error":"{error:?}""#)?;
    }
    write!(out, "}}}}")
}

/// A time in the format's unit, to the nanosecond.
struct Micros(Duration);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}.{:03}",
            self.0.as_micros(),
            self.0.subsec_nanos() % 1000
        )
    }
}

/// Text for the inside of a JSON string.
struct Escaped<'a>(&'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '"' | '\\' => write!(f, "\\{c}"),
            ..' ' => write!(f, "\\u{:04x}", u32::from(c)),
            _ => f.write_char(c),
        })
    }
}
