//! Which events pass a subscriber's filter.
//!
//! tracing's cache of what its subscribers want is global, so each test here has its own process.

use fifo_rwlock::Access::{Read, Upgradable};
use fifo_rwlock::{Cancellation, RawRwLock, Request, RwLock, RwLockExt};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;
use support::events::{Event, Listener};
use support::linux::child::passes_in_child;
use support::scene::{Upgrade, ask};
use support::threads::until;
use support::watchdog::Watchdog;
use tracing::subscriber::with_default;
use tracing::{Metadata, Subscriber};
use tracing_subscriber::filter::{Targets, dynamic_filter_fn, filter_fn};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, registry, reload};

/// The events of `use_a_lock`, in order.
const ALL: [&str; 7] = [
    "acquired",
    "upgraded",
    "timed out",
    "downgraded",
    "released",
    "waited",
    "acquired",
];
const AT_DEBUG: [&str; 2] = ["timed out", "waited"];
const NONE: [&str; 0] = [];

/// A layer, and a function that takes the messages which it has had from the calling thread.
fn recorder<S: Subscriber>() -> (impl Layer<S>, impl Fn() -> Vec<String>) {
    let ((tell, told), me) = (mpsc::channel(), thread::current().id());
    let layer = Listener(move |event: Event| {
        if thread::current().id() == me {
            tell.send(event.field("message").to_owned()).unwrap();
        }
    });
    (layer, move || told.try_iter().collect())
}

fn only(directives: &str) -> Targets {
    directives.parse().unwrap()
}

fn use_a_lock(raw: RawRwLock) {
    let _watchdog = Watchdog::new();
    let lock = RwLock::from_raw(raw, 0);
    let hold = ask(&lock, Upgradable, Request::new()).unwrap();
    let hold = hold.upgrade(Upgrade::Blocking);
    assert!(lock.try_read_for(Duration::ZERO).is_none());
    drop(hold.downgrade(Read));
    thread::scope(|scope| {
        scope.spawn(|| {
            let _writing = lock.write();
            until(|| lock.waiting() == 1);
        });
        until(|| lock.is_locked());
        std::mem::forget(lock.write());
    });
}

#[test]
fn a_filter_that_is_reloaded_turns_the_events_on_and_off() {
    passes_in_child(|| {
        let (filter, handle) = reload::Layer::new(only("myapp=trace"));
        let (layer, heard) = recorder();
        registry().with(filter).with(layer).init();
        for (directives, expected) in [
            ("myapp=trace", &NONE[..]),
            ("fifo_rwlock=trace", &ALL),
            ("myapp=trace", &NONE),
            ("myapp=trace,fifo_rwlock=debug", &AT_DEBUG),
            ("off", &NONE),
            ("trace", &ALL),
        ] {
            handle.reload(only(directives)).unwrap();
            use_a_lock(RawRwLock::new());
            assert_eq!(heard(), expected, "under `{directives}`");
        }
    });
}

#[test]
fn each_layer_gets_what_its_own_filter_enables() {
    passes_in_child(|| {
        let (filter, handle) = reload::Layer::new(only("myapp=trace"));
        let ((ours, heard), (theirs, overheard)) = (recorder(), recorder());
        registry()
            .with(ours.with_filter(filter))
            .with(theirs.with_filter(only("myapp=trace")))
            .init();
        for (directives, expected) in [
            ("myapp=trace", &NONE[..]),
            ("fifo_rwlock=debug", &AT_DEBUG),
            ("fifo_rwlock=trace", &ALL),
        ] {
            handle.reload(only(directives)).unwrap();
            use_a_lock(RawRwLock::new());
            assert_eq!(heard(), expected, "under `{directives}`");
            assert_eq!(overheard(), NONE);
        }
    });
}

#[test]
fn a_filter_can_enable_any_one_event() {
    passes_in_child(|| {
        for name in ALL {
            let (layer, heard) = recorder();
            let filter = filter_fn(move |event| event.name() == name);
            with_default(registry().with(layer).with(filter), || {
                use_a_lock(RawRwLock::new());
            });
            let expected = Vec::from_iter(ALL.into_iter().filter(|&each| each == name));
            assert_eq!(heard(), expected);
        }
    });
}

#[test]
fn a_filter_can_enable_the_cancelled_event_alone() {
    passes_in_child(|| {
        let (layer, heard) = recorder();
        let filter = filter_fn(|event| event.name() == "cancelled");
        registry().with(layer).with(filter).init();
        let abandoned = Request::new().cancel_on(&Cancellation::new());
        assert!(RwLock::new(0).write_with(abandoned).is_err());
        use_a_lock(RawRwLock::new());
        assert_eq!(heard(), ["cancelled"]);
    });
}

#[test]
fn a_filter_that_decides_each_time_is_asked_each_time() {
    static ROUND: AtomicUsize = AtomicUsize::new(0);
    passes_in_child(|| {
        let (layer, heard) = recorder();
        let filter = dynamic_filter_fn(|_, _| ROUND.load(SeqCst) == 1);
        registry().with(layer).with(filter).init();
        for expected in [&NONE[..], &ALL, &NONE] {
            use_a_lock(RawRwLock::new());
            assert_eq!(heard(), expected);
            ROUND.fetch_add(1, SeqCst);
        }
    });
}

#[test]
fn a_scoped_subscriber_gets_the_events_that_the_global_one_rejects() {
    passes_in_child(|| {
        let (global, overheard) = recorder();
        registry().with(global).with(only("myapp=trace")).init();
        use_a_lock(RawRwLock::new());
        let (scoped, heard) = recorder();
        with_default(registry().with(scoped), || use_a_lock(RawRwLock::new()));
        use_a_lock(RawRwLock::new());
        assert_eq!(heard(), ALL);
        assert_eq!(overheard(), NONE);
    });
}

#[test]
fn a_thread_without_a_subscriber_does_not_silence_the_scoped_one_of_another() {
    passes_in_child(|| {
        let (scoped, heard) = recorder();
        with_default(registry().with(scoped), || {
            let other = thread::spawn(|| use_a_lock(RawRwLock::new()));
            other.join().unwrap();
            use_a_lock(RawRwLock::new());
        });
        assert_eq!(heard(), ALL);
    });
}

#[test]
fn an_untraced_lock_never_calls_the_filter_and_a_traced_one_survives_its_panic() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    passes_in_child(|| {
        let (layer, heard) = recorder();
        let filter = filter_fn(|_: &Metadata<'_>| {
            assert!(CALLS.fetch_add(1, SeqCst) > 0, "on purpose");
            true
        });
        registry().with(layer).with(filter).init();
        use_a_lock(RawRwLock::untraced());
        assert_eq!(CALLS.load(SeqCst), 0);
        use_a_lock(RawRwLock::new());
        assert_eq!(heard(), ALL[1..], "the panic costs only the first event");
    });
}
