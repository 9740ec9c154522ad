//! The events, and what a subscriber can and cannot do to the lock.

#![cfg(feature = "tracing")]

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::{Cancellation, Error, RawRwLock, Request, RwLock, RwLockExt};
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Once, mpsc};
use std::thread;
use std::time::{Duration, Instant};
use support::events::{Event, Listener};
use support::exit::takes_a_contended_lock_as_it_exits;
use support::scene::{ACCESSES, AnyLock, HOUR, Scene, Upgrade, ask, ordinary_forms};
use support::watchdog::{Watchdog, watched};
use tracing::Level;
use tracing_subscriber::prelude::*;

type Hook = Arc<dyn Fn(&Event) + Send + Sync>;

/// The tests share the global subscriber, and each hooks the events of its own lock.
static HOOKS: Mutex<BTreeMap<&str, Hook>> = Mutex::new(BTreeMap::new());

fn hooked(name: &'static str, hook: impl Fn(&Event) + Send + Sync + 'static) -> RwLock<u64> {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let dispatch = |event: Event| {
            let hook = HOOKS.lock().unwrap().get(event.field("lock")).cloned();
            hook.inspect(|hook| hook(&event));
        };
        let formatter = tracing_subscriber::fmt::layer().with_writer(std::io::sink);
        tracing_subscriber::registry()
            .with(Listener(dispatch))
            .with(formatter)
            .init();
    });
    HOOKS.lock().unwrap().insert(name, Arc::new(hook));
    RwLock::from_raw(RawRwLock::named(name), 0)
}

fn logged(name: &'static str) -> (RwLock<u64>, impl Fn() -> Vec<Event>) {
    let log = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&log);
    let lock = hooked(name, move |event| sink.lock().unwrap().push(event.clone()));
    (lock, move || std::mem::take(&mut log.lock().unwrap()))
}

/// Every kind of event, each in a fixed place.
fn every_event(s: &mut Scene) {
    s.take("A", Read).take("B", Upgradable);
    s.ask(
        "C",
        Write,
        Request::timeout(Duration::from_millis(50)).expedited(),
    )
    .outcome("C");
    s.ask("C", Write, Request::poll())
        .upgrade("B", Upgrade::Blocking)
        .take("C", Read)
        .release("A");
    s.downgrade("B", Read).release("B").release("C");
}

#[test]
fn each_event_has_its_level_and_fields() {
    let (lock, events) = logged("fields");
    let (start, mut s) = (Instant::now(), Scene::of(lock));
    every_event(&mut s);
    let events = events();
    let line = |event: &Event| {
        let shown = ["access", "from", "expedited", "ticket"].into_iter();
        let fields = shown.filter_map(|name| Some(format!(" {name}={}", event.fields.get(name)?)));
        format!(
            "{} {} {}{}",
            event.thread,
            event.level,
            event.field("message"),
            fields.collect::<String>()
        )
    };
    assert_eq!(
        events.iter().map(line).collect::<Vec<_>>(),
        [
            "A TRACE acquired access=read expedited=false",
            "B TRACE acquired access=upgradable expedited=false",
            "C DEBUG timed out access=write expedited=true ticket=0",
            "A TRACE released access=read",
            "B DEBUG waited access=write from=upgradable expedited=false ticket=1",
            "B TRACE upgraded access=write from=upgradable expedited=false ticket=1",
            "B TRACE downgraded access=read from=write",
            "C DEBUG waited access=read expedited=false ticket=2",
            "C TRACE acquired access=read expedited=false ticket=2",
            "B TRACE released access=read",
            "C TRACE released access=read",
        ]
    );
    // SAFETY: only the address is used.
    let id = std::ptr::from_ref(unsafe { s.lock.raw() })
        .addr()
        .to_string();
    for event in &events {
        assert_eq!(
            (event.target, event.field("lock_id")),
            ("fifo_rwlock", id.as_str())
        );
        let waited = event
            .field("waited_ns")
            .parse()
            .map(Duration::from_nanos)
            .ok();
        assert_eq!(waited.is_some(), event.fields.contains_key("ticket"));
        assert!(waited.is_none_or(|waited| !waited.is_zero() && waited < start.elapsed()));
    }
}

#[test]
fn a_cancelled_request_has_an_event_with_the_fields_of_a_timeout() {
    let (lock, events) = logged("cancelled");
    let mut s = Scene::of(lock);
    s.take("A", Write);
    events();
    for call in [Scene::ask, Scene::delegate] {
        let job = Cancellation::new();
        let how = Request::new().cancel_on(&job);
        call(&mut s, "waiter", Read, how.expedited());
        job.cancel();
        s.outcome("waiter");
        call(&mut s, "latecomer", Write, how);
        let line = |event: Event| {
            let [message, access, expedited] =
                ["message", "access", "expedited"].map(|name| event.field(name));
            let waited = ["ticket", "waited_ns"].map(|name| event.fields.contains_key(name));
            format!(
                "{} {} {message} {access} {expedited} {waited:?}",
                event.thread, event.level
            )
        };
        assert_eq!(
            Vec::from_iter(events().into_iter().map(line)),
            [
                "waiter DEBUG cancelled read true [true, true]",
                "latecomer DEBUG cancelled write false [false, false]",
            ]
        );
    }
}

#[test]
fn an_expedited_reader_that_joins_at_once_has_not_waited() {
    let (lock, events) = logged("passing");
    let mut s = Scene::of(lock);
    s.take("A", Read)
        .take("B", Write)
        .ask("C", Read, Request::new().expedited());
    assert!(
        events()
            .iter()
            .all(|event| event.level == Level::TRACE && event.field("ticket").is_empty())
    );
}

#[test]
fn under_load_the_log_shows_holds_in_their_true_order() {
    let _watchdog = Watchdog::new();
    let (lock, events) = logged("load");
    thread::scope(|scope| {
        for seed in 0..8 {
            let lock = &lock;
            scope.spawn(move || {
                let mut random = fastrand::Rng::with_seed(seed);
                for _ in 0..1000 {
                    let hold = ask(lock, ACCESSES[random.usize(..3)], Request::new()).unwrap();
                    if hold.access() == Upgradable && random.bool() {
                        drop(
                            hold.upgrade(Upgrade::Blocking)
                                .downgrade(ACCESSES[random.usize(..2)]),
                        );
                    }
                }
            });
        }
    });
    let mut held = BTreeMap::from([("read", 0), ("upgradable", 0), ("write", 0), ("", 0)]);
    let (mut acquisitions, mut last_writers_ticket) = (0, None);
    let events = events();
    for event in events.iter().filter(|event| event.level == Level::TRACE) {
        let released = event.field("message") == "released";
        *held.get_mut(event.field("from")).unwrap() -= 1;
        *held.get_mut(event.field("access")).unwrap() += if released { -1 } else { 1 };
        let holders = (held["read"], held["upgradable"], held["write"]);
        assert!(
            matches!(holders, (0, 0, 1) | (0.., 0..=1, 0)),
            "{holders:?} at {event:?}"
        );
        acquisitions += usize::from(event.field("message") == "acquired");
        if let ("acquired", Ok(ticket)) =
            (event.field("message"), event.field("ticket").parse::<u64>())
        {
            assert!(last_writers_ticket < Some(ticket));
            if event.field("access") == "write" {
                last_writers_ticket = Some(ticket);
            }
        }
    }
    assert_eq!(acquisitions, 8000);
}

/// The subscriber takes the inner mutex, and queues its thread's token on another lock. If either
/// were in use, that would hang or abort.
#[test]
fn no_event_comes_while_the_token_or_the_inner_mutex_is_in_use() {
    static LOCK: RwLock<u64> = RwLock::from_raw(RawRwLock::named("probe"), 0);
    static EVENTS: AtomicUsize = AtomicUsize::new(0);
    let _watchdog = Watchdog::new();
    let busy = RwLock::new(0);
    std::mem::forget(busy.write());
    hooked("probe", move |_| {
        LOCK.snapshot();
        let refused = busy.try_read_for(Duration::from_micros(100)).is_none();
        EVENTS.fetch_add(usize::from(refused), SeqCst);
    });
    thread::scope(|scope| {
        for access in ACCESSES {
            scope.spawn(move || (0..100).for_each(|_| drop(ask(&LOCK, access, Request::new()))));
        }
    });
    assert!(EVENTS.load(SeqCst) >= 600);
}

#[test]
fn a_subscriber_that_panics_at_any_event_leaves_nothing_held_or_queued() {
    struct PanicsAsItDrops;
    impl Drop for PanicsAsItDrops {
        fn drop(&mut self) {
            panic!("on purpose");
        }
    }

    for fatal in 0..11 {
        let count = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&count);
        let mut s = Scene::of(hooked("panics", move |_| {
            if counter.fetch_add(1, SeqCst) == fatal {
                std::panic::panic_any(PanicsAsItDrops);
            }
        }));
        every_event(&mut s);
        assert_eq!(s.snapshot(), "panics: free");
        assert!(count.load(SeqCst) >= 10, "later events are still reported");
    }
}

#[test]
fn a_subscriber_may_keep_its_log_in_a_fifo_rwlock() {
    static LOG: RwLock<Vec<String>> = RwLock::from_raw(RawRwLock::named("log"), Vec::new());
    let _watchdog = Watchdog::new();
    let note = |event: &Event| LOG.write().push(event.field("lock").to_owned());
    hooked("log", note);
    drop(hooked("subject", note).write());
    assert_eq!(*LOG.read(), ["subject", "subject"]);
}

/// The subscriber's own lock is first used from outside our events, so an event is about it.
#[test]
fn a_subscriber_that_would_wait_for_the_lock_of_its_event_is_refused() {
    static LOCKS: [RwLock<u64>; 8] = [const { RwLock::from_raw(RawRwLock::named("own"), 0) }; 8];
    static REFUSALS: AtomicUsize = AtomicUsize::new(0);
    let _watchdog = Watchdog::new();
    let events = ["acquired", "upgraded", "downgraded", "released"];
    for (on, lock) in events.into_iter().cycle().zip(&LOCKS) {
        let polled_first = REFUSALS.load(SeqCst) >= 4;
        hooked("own", move |event| {
            if polled_first {
                drop(lock.try_read());
            }
            if event.field("message") == on {
                let panic = catch_unwind(AssertUnwindSafe(|| *lock.write() += 1)).unwrap_err();
                let explained = panic.downcast_ref::<String>().unwrap().contains("untraced");
                REFUSALS.fetch_add(explained.into(), SeqCst);
            }
        });
        for _ in 0..2 {
            let hold = ask(lock, Upgradable, Request::new()).unwrap();
            drop(hold.upgrade(Upgrade::Blocking).downgrade(Read));
        }
        assert_eq!(lock.snapshot().to_string(), "own: free");
    }
    assert_eq!(
        REFUSALS.load(SeqCst),
        8,
        "once for each lock, which is then not traced"
    );
}

#[test]
fn after_a_timeout_a_subscriber_is_refused_only_if_an_upgrade_has_kept_its_hold() {
    static LOCKS: [RwLock<u64>; 2] = [const { RwLock::from_raw(RawRwLock::named("late"), 0) }; 2];
    const ZERO: Request = Request::timeout(Duration::ZERO);
    let heard = |lock: &'static RwLock<u64>, time_out: &dyn Fn()| {
        let (tell, told) = mpsc::channel();
        hooked("late", move |event| {
            if event.field("message") == "timed out" {
                tell.send(lock.write_with(ZERO).err()).unwrap();
            }
        });
        std::mem::forget(lock.read());
        time_out();
        told.try_recv().unwrap()
    };
    let [new, upgraded] = &LOCKS;
    assert_eq!(
        heard(new, &|| drop(new.write_with(ZERO))),
        Some(Error::TimedOut)
    );
    let upgrade = || {
        let hold = ask(upgraded, Upgradable, Request::new()).unwrap();
        drop(hold.upgrade(Upgrade::For(Duration::ZERO)));
    };
    assert_eq!(heard(upgraded, &upgrade), Some(Error::WouldDeadlock));
}

/// The subscriber's thread reads, and it asks for the upgradable hold that another thread has. That
/// is a fair wait, until a request which waits for the read goes ahead of it.
fn is_refused_once_overtaken<L: AnyLock>(name: &'static str, make: fn(&'static str) -> L) {
    type Move<L> = fn(&mut Scene<L>) -> &mut Scene<L>;
    let overtakers: [Move<L>; 3] = [
        |s| s.upgrade("U", Upgrade::Blocking),
        |s| s.upgrade("U", Upgrade::For(HOUR)),
        |s| s.ask("W", Write, Request::new().expedited()),
    ];
    for overtake in overtakers {
        for form in ordinary_forms() {
            let mut s = Scene::of(make(name));
            s.take("U", Upgradable);
            let (lock, (tell, told)) = (Arc::clone(&s.lock.lock), mpsc::channel());
            hooked(name, move |event| {
                if event.thread == "R" && event.field("message") == "acquired" {
                    tell.send(lock.upgradable_read_with(form).err()).unwrap();
                }
            });
            assert!(s.take("R", Read).is_waiting("R"));
            overtake(&mut s).outcome("R");
            assert_eq!(told.recv(), Ok(Some(Error::WouldDeadlock)));
            assert_eq!(s.lock.waiting(), 1, "the overtaker keeps its place");
            s.release("R").release("U");
            assert_eq!(s.lock.waiting(), 0);
        }
    }
}

#[test]
fn a_subscriber_that_is_overtaken_by_a_request_that_waits_for_it_is_refused() {
    macro_rules! on {
        ($name:literal, $raw:ty) => {
            is_refused_once_overtaken($name, |name| {
                fifo_rwlock::lock_api::RwLock::from_raw(<$raw>::named(name), 0)
            })
        };
    }
    on!("overtaken", RawRwLock);
    on!("overtaken checked", fifo_rwlock::checked::RawRwLock);
    #[cfg(target_os = "linux")]
    on!("overtaken inherit", fifo_rwlock::inherit::RawRwLock);
    #[cfg(target_os = "linux")]
    if support::linux::realtime::Scheduling::fifo(1).or_skip() {
        on!("overtaken ceiling", fifo_rwlock::ceiling::RawRwLock<1>);
    }
}

#[test]
fn an_untraced_lock_is_silent_and_an_unnamed_one_is_not() {
    let ids = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&ids);
    let me = thread::current().id();
    hooked("", move |event| {
        if thread::current().id() == me {
            sink.lock().unwrap().push(event.fields.contains_key("lock"));
        }
    });
    drop(RwLock::from_raw(RawRwLock::untraced(), 0).write());
    drop(watched().write());
    assert_eq!(*ids.lock().unwrap(), [false, false]);
}

#[test]
fn a_thread_local_destructor_can_wait_for_a_traced_lock() {
    hooked("exit", |_| ());
    takes_a_contended_lock_as_it_exits::<RwLock<u64>>(|lock| drop(lock.read()));
}

/// tracing-subscriber keeps each layer's verdict on an event until the event arrives. If the lock
/// asked about an event and did not emit it, the verdict would fall on the program's next event.
#[cfg(target_os = "linux")]
#[test]
fn asking_whether_a_wait_is_wanted_costs_the_program_no_event() {
    use tracing_subscriber::filter::LevelFilter;
    support::linux::child::passes_in_child(|| {
        let (tell, told) = mpsc::channel();
        let program = Listener(move |event: Event| tell.send(event.level).unwrap());
        tracing_subscriber::registry()
            .with(program.with_filter(LevelFilter::INFO))
            .with(Listener(drop).with_filter(LevelFilter::DEBUG))
            .init();
        let lock = RwLock::new(0);
        let _writing = lock.write();
        assert!(lock.try_read().is_none());
        tracing::info!("after a request that has no event");
        assert_eq!(told.try_recv(), Ok(Level::INFO));
    });
}

/// tracing holds a lock of its own while it asks for the hint, so an event could not register.
#[cfg(target_os = "linux")]
#[test]
fn a_layer_may_read_an_untraced_lock_while_it_is_being_registered() {
    use tracing_subscriber::filter::LevelFilter;
    static LEVEL: RwLock<LevelFilter> = RwLock::from_raw(RawRwLock::untraced(), LevelFilter::INFO);
    struct Hinting;
    impl<S: tracing::Subscriber> tracing_subscriber::Layer<S> for Hinting {
        fn max_level_hint(&self) -> Option<LevelFilter> {
            Some(*LEVEL.read())
        }
    }
    support::linux::child::passes_in_child(|| {
        let _watchdog = Watchdog::new();
        tracing_subscriber::registry()
            .with(LevelFilter::TRACE)
            .init();
        let second = tracing::Dispatch::new(tracing_subscriber::registry().with(Hinting));
        assert!(second.is::<Hinting>());
    });
}
