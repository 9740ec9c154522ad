//! Collects the lock's tracing events.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Instant;
use tracing::Subscriber;
use tracing::field::Field;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

pub struct Event {
    pub at: Instant,
    pub thread: String,
    pub target: &'static str,
    fields: BTreeMap<&'static str, String>,
}

impl Event {
    /// Empty if the event has no such field.
    pub fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }
}

impl tracing::field::Visit for Event {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.fields.insert(field.name(), value.to_owned());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

struct Collector(Sender<Event>);

impl<S: Subscriber> Layer<S> for Collector {
    fn on_event(&self, source: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut event = Event {
            at: Instant::now(),
            thread: thread::current().name().unwrap_or_default().to_owned(),
            target: source.metadata().target(),
            fields: BTreeMap::new(),
        };
        source.record(&mut event);
        let _nobody_listens = self.0.send(event);
    }
}

/// Installs the process's subscriber, which sends every event to the receiver.
pub fn listen() -> Receiver<Event> {
    let (tell, told) = mpsc::channel();
    tracing_subscriber::registry().with(Collector(tell)).init();
    told
}
