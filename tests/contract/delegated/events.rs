//! A section whose events a subscriber wants stays on its caller, so they can be traced to it.
//!
//! The subscriber is global, so each test has its own process.

use super::runner;
use fifo_rwlock::Access::Write;
use fifo_rwlock::{RawRwLock, Request, RwLock};
use std::fmt::Debug;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::ThreadId;
use support::linux::child::passes_in_child;
use support::linux::pause::Paused;
use support::stage::sleeper;
use support::watchdog::Watchdog;
use tracing::field::Field;
use tracing::{Event, Span, Subscriber, error_span};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

/// Sends the name of the span that the thread is in, and the message, of each event.
struct Recorder(Sender<String>);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Recorder {
    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let span = context.lookup_current().map_or("none", |span| span.name());
        event.record(&mut |field: &Field, value: &dyn Debug| {
            if field.name() == "message" {
                let line = format!("{span} {value:?}").replace('"', "");
                self.0.send(line).unwrap();
            }
        });
    }
}

fn listen(directives: &str) -> Receiver<String> {
    let (tell, told) = mpsc::channel();
    let filter: Targets = directives.parse().unwrap();
    tracing_subscriber::registry()
        .with(filter)
        .with(Recorder(tell))
        .init();
    told
}

/// Two sections wait in turn, each in its own span. Returns whether the second ran the first.
fn is_helped(raw: RawRwLock) -> bool {
    fn call_in(span: Span) -> impl FnOnce(&RwLock<u64>) -> ThreadId + Send {
        move |lock| span.in_scope(|| runner(Write, Request::new())(lock))
    }

    let (lock, _watchdog) = (Arc::new(RwLock::from_raw(raw, 0)), Watchdog::new());
    let first = Paused::granted(&lock, call_in(error_span!("first")));
    let (second, _) = sleeper(&lock, call_in(error_span!("second")));
    let is_helped = first.id() != first.finish();
    second.join().unwrap();
    is_helped
}

#[test]
fn events_keep_their_order_and_come_from_the_callers_span() {
    passes_in_child(|| {
        let events = listen("trace");
        assert!(!is_helped(RawRwLock::named("traced")));
        assert_eq!(
            Vec::from_iter(events.try_iter()),
            [
                "none acquired",
                "none released",
                "first waited",
                "first acquired",
                "first released",
                "second waited",
                "second acquired",
                "second released",
            ]
        );
    });
}

#[test]
fn a_subscriber_that_wants_only_the_waits_keeps_sections_on_their_callers() {
    passes_in_child(|| {
        let events = listen("debug");
        assert!(!is_helped(RawRwLock::named("traced")));
        assert_eq!(
            Vec::from_iter(events.try_iter()),
            ["first waited", "second waited"]
        );
    });
}

#[test]
fn a_subscriber_that_wants_other_events_does_not_stop_helping() {
    passes_in_child(|| {
        let events = listen("trace,fifo_rwlock=warn");
        assert!(is_helped(RawRwLock::named("filtered")));
        assert_eq!(events.try_iter().count(), 0);
    });
}

#[test]
fn an_untraced_lock_still_has_helpers() {
    passes_in_child(|| {
        let events = listen("trace");
        assert!(is_helped(RawRwLock::untraced()));
        assert_eq!(events.try_iter().count(), 0);
    });
}
