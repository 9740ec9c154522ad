//! Turns one lock's events into a lane of bars for each thread.

use crate::events::Event;
use std::ops::Range;
use std::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Waiting,
    /// A wait that timed out, or was cancelled.
    GaveUp,
    Reading,
    Writing,
}

pub struct Bar {
    pub kind: Kind,
    /// Milliseconds from the first event.
    pub span: Range<f64>,
    /// Whether an expedited request starts here.
    pub expedited: bool,
}

pub struct Lane {
    pub thread: String,
    pub bars: Vec<Bar>,
    /// The holds that have not ended yet.
    open: Vec<Bar>,
}

impl Lane {
    fn follow(&mut self, event: &Event, now: f64) {
        let waited: Option<f64> = event
            .field("waited_ns")
            .parse()
            .ok()
            .map(|ns: f64| ns / 1e6);
        let expedited: bool = event.field("expedited") == "true";
        let message: &str = event.field("message");
        if matches!(message, "waited" | "timed out" | "cancelled") {
            let kind: Kind = if message == "waited" {
                Kind::Waiting
            } else {
                Kind::GaveUp
            };
            self.bars.push(Bar {
                kind,
                span: now - waited.unwrap_or(0.0)..now,
                expedited,
            });
        }
        if matches!(message, "released" | "upgraded" | "downgraded") {
            self.bars.extend(self.open.pop().map(|bar: Bar| Bar {
                span: bar.span.start..now,
                ..bar
            }));
        }
        if matches!(message, "acquired" | "upgraded" | "downgraded") {
            let kind: Kind = if event.field("access") == "write" {
                Kind::Writing
            } else {
                Kind::Reading
            };
            self.open.push(Bar {
                kind,
                span: now..now,
                expedited: expedited && waited.is_none(),
            });
        }
    }
}

pub fn of(events: &[Event]) -> Vec<Lane> {
    let start: Instant = events
        .iter()
        .map(|event| event.at)
        .min()
        .unwrap_or_else(Instant::now);
    let mut lanes: Vec<Lane> = Vec::new();
    for event in events.iter().filter(|event| event.target == "fifo_rwlock") {
        let known: Option<usize> = lanes.iter().position(|lane| lane.thread == event.thread);
        let lane: &mut Lane = match known {
            Some(index) => &mut lanes[index],
            None => lanes.push_mut(Lane {
                thread: event.thread.clone(),
                bars: Vec::new(),
                open: Vec::new(),
            }),
        };
        lane.follow(event, (event.at - start).as_secs_f64() * 1e3);
    }
    lanes
}
