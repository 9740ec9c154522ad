//! On one CPU, a busy medium thread does not delay an urgent one. With the plain lock it does.

use super::director::{Director, LOW, SECTION, URGENT, is_bounded, is_inverted, shared};
use fifo_rwlock::Access::{self, Read, Upgradable, Write};
use fifo_rwlock::lock_api::{Condvar, Mutex, RawCondvar};
use fifo_rwlock::{Error, Request, RwLock, inherit};
use std::time::Duration;
use support::contender::Contender;
use support::linux::inheriting::InheritingMutex;
use support::linux::realtime::{Scheduling, apart, compute_for, drop_privileges};
use support::linux::relays;
use support::scene::{ACCESSES, AnyLock, HOUR, Upgrade, WithSlots, ask, patient_forms};
use support::script;
use support::threads::until;

type Inheriting = inherit::RwLock<u64>;

/// Runs a scenario with `inherit`, and with the plain lock as the control.
macro_rules! compare {
    ($scenario:ident($($argument:expr),*)) => {{
        let case = format!("{:?}", ($(&$argument,)*));
        assert!(is_bounded(|s| $scenario::<Inheriting>(s, $($argument),*)), "inherit: {case}");
        assert!(is_inverted(|s| $scenario::<RwLock<u64>>(s, $($argument),*)), "plain: {case}");
    }};
}

/// The requests of the script `ahead` arrive, each from a thread that runs as `own`.
pub fn line_up<L: AnyLock>(director: &mut Director, own: Scheduling, ahead: &str) -> &'static L {
    let lock = shared::<L>();
    for step in script::parse(ahead).unwrap() {
        director.ask(own, lock, step.access, step.request());
    }
    lock
}

fn behind<L: AnyLock>(director: &mut Director, own: Scheduling, ahead: &str, access: Access) {
    let lock = line_up::<L>(director, own, ahead);
    director.urgent(lock, access, Request::new());
}

#[test]
fn behind_a_writer_in_every_form() {
    fn scenario<L: AnyLock>(director: &mut Director, access: Access, form: Request) {
        let lock = line_up::<L>(director, LOW, "W1");
        director.urgent(lock, access, form);
    }
    apart(|| {
        for (turn, form) in patient_forms().into_iter().enumerate() {
            compare!(scenario(ACCESSES[turn % 3], form));
        }
    });
}

#[test]
fn behind_a_time_sharing_writer() {
    apart(|| {
        for own in [Scheduling::NORMAL, Scheduling::of(libc::SCHED_IDLE, 0)] {
            compare!(behind(own, "W1", Read));
        }
    });
}

#[test]
fn behind_many_readers() {
    let readers: String = (1..=32).map(|number| format!("R{number} ")).collect();
    apart(|| compare!(behind(LOW, &readers, Write)));
}

#[test]
fn behind_a_mixed_queue() {
    apart(|| {
        compare!(behind(LOW, "R1 W1 R2 W2", Read));
        compare!(behind(LOW, "W1 R1 R2 R3", Read));
        compare!(behind(LOW, "R1 U1 U2 R2 W1 W2! R3 R4 U3", Upgradable));
        compare!(behind(Scheduling::NORMAL, "R1 R2 W1 R3 U1 W2 R4 R5", Write));
    });
}

#[test]
fn behind_timed_waiters() {
    fn scenario<L: AnyLock>(director: &mut Director) {
        let lock = shared::<L>();
        for access in [Read, Write, Read, Upgradable, Write] {
            director.ask(LOW, lock, access, Request::timeout(HOUR));
        }
        director.urgent(lock, Read, Request::timeout(HOUR));
    }
    apart(|| {
        compare!(scenario());
        // The relays share the medium thread's CPU, so they run only when a priority reaches them.
        for count in [1, 3, 8] {
            Director::run(|_| relays::start(count));
            assert!(is_bounded(scenario::<Inheriting>), "{count} relays");
        }
    });
}

#[test]
fn behind_an_upgrade() {
    fn scenario<L: AnyLock>(director: &mut Director, is_late: bool) {
        let (lock, go) = (line_up::<L>(director, LOW, "R1 R2"), director.go);
        director.spawn_asleep(LOW, move || {
            let hold = ask(lock, Upgradable, Request::new()).unwrap();
            if is_late {
                go.wait();
            }
            let _writing = hold.upgrade(Upgrade::Blocking);
            compute_for(SECTION);
        });
        until(|| is_late || lock.waiting() == 1);
        director.urgent(lock, Upgradable, Request::new());
    }
    apart(|| {
        compare!(scenario(false));
        compare!(scenario(true));
    });
}

#[test]
fn as_an_upgrade_behind_readers() {
    fn scenario<L: AnyLock>(director: &mut Director) {
        let lock = line_up::<L>(director, LOW, "R1 R2");
        let (start, served) = (director.start, director.served);
        director.spawn_asleep(URGENT, move || {
            let hold = ask(lock, Upgradable, Request::new()).unwrap();
            start.wait();
            let _writing = hold.upgrade(Upgrade::Blocking);
            served.give();
        });
        director.ask(LOW, lock, Write, Request::new());
    }
    apart(|| compare!(scenario()));
}

#[test]
fn behind_a_writer_that_downgrades() {
    fn scenario<L: AnyLock>(director: &mut Director) {
        let (lock, go, served) = (shared::<L>(), director.go, director.served);
        director.spawn_asleep(LOW, move || {
            let hold = ask(lock, Write, Request::new()).unwrap();
            go.wait();
            let _reading = hold.downgrade(Read);
            served.wait();
        });
        director.ask(LOW, lock, Read, Request::new());
        director.urgent(lock, Read, Request::new());
    }
    apart(|| compare!(scenario()));
}

/// The low waiter needs the boost to withdraw, and then the holder needs it.
#[test]
fn behind_a_waiter_that_expires() {
    fn scenario<L: AnyLock>(director: &mut Director) {
        let lock = line_up::<L>(director, LOW, "W1");
        director.urgent(lock, Read, Request::new());
        director.spawn_asleep(LOW, move || {
            let limit = Request::timeout(Duration::from_millis(20));
            assert_eq!(ask(lock, Write, limit).err(), Some(Error::TimedOut));
        });
        director.start.give();
        until(|| lock.snapshot().to_string() == "writing | R");
    }
    apart(|| compare!(scenario()));
}

/// The urgent thread is already asleep, and has named a thread that is no longer the last in its
/// way.
#[test]
fn overtaken_later_by_an_expedited_request() {
    fn scenario<L: AnyLock>(director: &mut Director, ahead: &str, overtaker: Access) {
        let (lock, served) = (line_up::<L>(director, LOW, ahead), director.served);
        let others = lock.waiting();
        director.spawn_asleep(URGENT, move || {
            let _writing = ask(lock, Write, Request::new()).unwrap();
            served.give();
        });
        until(|| lock.waiting() > others);
        director.ask(LOW, lock, overtaker, Request::new().expedited());
    }
    apart(|| {
        compare!(scenario("W1", Write));
        compare!(scenario("R1", Read));
        compare!(scenario("W1 R1 W2", Upgradable));
    });
}

/// A low thread reads `outer`, and runs `inside` under that hold: now, or once it may go.
fn nested<L: AnyLock>(
    director: &mut Director,
    is_late: bool,
    inside: impl FnOnce() + Send + 'static,
) {
    let (outer, go) = (shared::<L>(), director.go);
    director.spawn_asleep(LOW, move || {
        let _reading = ask(outer, Read, Request::new()).unwrap();
        if is_late {
            go.wait();
        }
        inside();
    });
    director.urgent(outer, Write, Request::new());
}

#[test]
fn behind_a_holder_that_waits_for_a_second_lock() {
    fn scenario<L: AnyLock>(director: &mut Director, is_late: bool) {
        let second = line_up::<L>(director, LOW, "R1 R2 W1");
        let inside = move || drop(ask(second, Read, Request::new()).unwrap());
        nested::<Inheriting>(director, is_late, inside);
    }
    apart(|| {
        compare!(scenario(false));
        compare!(scenario(true));
    });
}

#[test]
fn behind_a_holder_that_waits_for_an_inheriting_pthread_mutex() {
    fn scenario<L: AnyLock>(director: &mut Director, is_late: bool) {
        let (mutex, go) = (shared::<InheritingMutex>(), director.go);
        director.spawn_asleep(LOW, move || mutex.writing(|_| go.wait()));
        nested::<L>(director, is_late, move || mutex.writing(|_| ()));
    }
    apart(|| {
        compare!(scenario(false));
        compare!(scenario(true));
    });
}

#[test]
fn at_a_pthread_mutex_whose_owner_waits_for_the_lock() {
    fn scenario<L: AnyLock>(director: &mut Director) {
        let (lock, mutex) = (
            line_up::<L>(director, LOW, "R1 R2"),
            shared::<InheritingMutex>(),
        );
        let (start, served) = (director.start, director.served);
        let write = move || drop(ask(lock, Write, Request::new()).unwrap());
        director.spawn_asleep(LOW, move || mutex.writing(|_| write()));
        director.spawn_asleep(URGENT, move || {
            start.wait();
            mutex.writing(|_| served.give());
        });
    }
    apart(|| compare!(scenario()));
}

/// One of the two readers stays until the urgent thread is in, so only boosting the other helps.
#[test]
fn waiting_for_a_slot_that_either_reader_may_free() {
    let scenario = |director: &mut Director, stays: usize| {
        let (lock, go, served) = (shared::<WithSlots<2>>(), director.go, director.served);
        for reader in 0..2 {
            director.spawn_asleep(LOW, move || {
                let _reading = lock.read();
                if reader == stays { served } else { go }.wait();
                compute_for(10 * SECTION);
            });
        }
        director.urgent(lock, Read, Request::new());
    };
    apart(|| {
        for stays in 0..2 {
            assert!(is_bounded(|director| scenario(director, stays)), "{stays}");
        }
    });
}

#[test]
fn behind_readers_that_wait_for_slots() {
    let scenario = |s: &mut Director| behind::<WithSlots<2>>(s, LOW, "R1 R2 R3 U1 R4 R5", Write);
    apart(|| assert!(is_bounded(scenario)));
}

#[test]
fn notified_by_a_low_thread_that_still_holds_the_mutex() {
    fn scenario<C: RawCondvar<RawMutex: Send + Sync> + Send + Sync + 'static>(
        director: &mut Director,
    ) {
        let (mutex, changed) = (shared::<Mutex<C::RawMutex, ()>>(), shared::<Condvar<C>>());
        let (go, served) = (director.go, director.served);
        director.spawn_asleep(LOW, move || changed.wait(&mut mutex.lock()));
        director.spawn_asleep(URGENT, move || {
            changed.wait(&mut mutex.lock());
            served.give();
        });
        director.spawn_asleep(LOW, move || {
            let _held = mutex.lock();
            assert_eq!(changed.notify_all(), 2);
            go.wait();
        });
    }
    apart(|| {
        assert!(is_bounded(scenario::<inherit::RawCondvar>));
        assert!(is_inverted(scenario::<fifo_rwlock::RawCondvar>));
    });
}

/// The threads keep the priorities that they have, and none could be raised.
#[test]
fn as_an_ordinary_user() {
    let scenario = |director: &mut Director| {
        drop_privileges();
        assert!(inherit::is_supported());
        director.spawn_asleep(Scheduling::NORMAL, || assert!(LOW.try_apply().is_err()));
        behind::<Inheriting>(director, Scheduling::NORMAL, "R1 R2 W1", Read);
    };
    apart(|| assert!(is_bounded(scenario)));
}
