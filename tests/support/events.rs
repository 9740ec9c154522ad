//! The lock's tracing events, collected through a real subscriber.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::thread;
use std::time::Instant;
use tracing::field::{Field, Visit};
use tracing::{Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

#[derive(Clone, Debug)]
pub struct Event {
    pub at: Instant,
    pub thread: String,
    pub target: &'static str,
    pub level: Level,
    pub fields: BTreeMap<&'static str, String>,
}

impl Event {
    /// Empty if the event has no such field.
    pub fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }
}

impl Visit for Event {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.fields.insert(field.name(), value.to_owned());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

/// A layer that passes each event to a function.
pub struct Listener<F>(pub F);

impl<S: Subscriber, F: Fn(Event) + 'static> Layer<S> for Listener<F> {
    fn on_event(&self, source: &tracing::Event<'_>, _: Context<'_, S>) {
        let mut event = Event {
            at: Instant::now(),
            thread: thread::current().name().unwrap_or_default().to_owned(),
            target: source.metadata().target(),
            level: *source.metadata().level(),
            fields: BTreeMap::new(),
        };
        source.record(&mut event);
        self.0(event);
    }
}

/// Installs the process's subscriber, which passes every event to `hear`.
pub fn listen(hear: impl Fn(Event) + Send + Sync + 'static) {
    tracing_subscriber::registry().with(Listener(hear)).init();
}
