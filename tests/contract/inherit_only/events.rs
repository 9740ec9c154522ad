//! `inherit` is traced as the plain lock is.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::lock_api::RwLock;
use fifo_rwlock::{Request, inherit};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use support::events::{Event, listen};
use support::linux::child::passes_in_child;
use support::linux::seccomp;
use support::scene::{AnyLock, Scene, Upgrade};

/// What each thread reported, in its own order, without times and addresses.
fn events_of<L: AnyLock>(lock: L, events: &Receiver<Event>) -> Vec<Event> {
    let mut s = Scene::of(lock);
    let brief = Request::timeout(Duration::from_millis(50)).expedited();
    s.take("A", Upgradable).take("B", Read);
    s.ask("C", Write, brief).outcome("C");
    s.ask("C", Write, Request::poll()).take("D", Write);
    s.upgrade("A", Upgrade::Blocking).take("C", Read);
    s.release("B").downgrade("A", Read);
    s.release("A").release("D").release("C");
    let mut sorted: Vec<Event> = events.try_iter().collect();
    sorted.sort_by(|a, b| a.thread.cmp(&b.thread));
    sorted
}

fn gist(event: &Event) -> String {
    let fields = ["message", "lock", "access", "expedited"].map(|name| event.field(name));
    let names: Vec<_> = event.fields.keys().collect();
    format!("{} {} {fields:?} {names:?}", event.thread, event.level)
}

#[test]
fn the_events_are_the_plain_locks() {
    passes_in_child(|| {
        let (tell, events) = mpsc::channel();
        listen(move |event| tell.send(event).unwrap());
        let plain = RwLock::from_raw(fifo_rwlock::RawRwLock::named("motor"), 0);
        let named = RwLock::from_raw(<inherit::RawRwLock>::named("motor"), 0);
        let untraced = RwLock::from_raw(<inherit::RawRwLock>::untraced(), 0);
        let [expected, seen] = [events_of(plain, &events), events_of(named, &events)]
            .map(|sorted| sorted.iter().map(gist).collect::<Vec<_>>());
        assert!(expected.len() >= 10, "{expected:#?}");
        assert_eq!(seen, expected);
        assert!(events_of(untraced, &events).is_empty());
    });
}

/// A waiter whose policy is hidden may have a deadline, and so is treated as one that has no relay.
#[test]
fn the_first_wait_that_lends_nothing_is_a_warning_that_names_the_remedy() {
    passes_in_child(|| {
        let (tell, events) = mpsc::channel();
        listen(move |event| tell.send(event).unwrap());
        let warnings = || {
            let mut s = Scene::of(inherit::RwLock::new(0));
            s.take("A", Write);
            s.ask("B", Read, Request::timeout(Duration::from_millis(100)))
                .outcome("B");
            let warnings = events
                .try_iter()
                .filter(|e| e.level == tracing::Level::WARN);
            warnings
                .filter(|e| e.field("message").contains("start_relays"))
                .count()
        };
        assert_eq!(warnings(), 0);
        seccomp::fail(libc::SYS_sched_getscheduler, libc::EPERM);
        seccomp::fail(libc::SYS_sched_getattr, libc::EPERM);
        assert_eq!([warnings(), warnings()], [1, 0]);
    });
}
