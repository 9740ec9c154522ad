//! A notifier, or a waiter on a condition variable, is frozen at each of its steps in turn.

use super::{BRIEF, Ice, at_each_step, rest};
use crate::locks::raw_lock::RawLock;
use crate::{MutexExt, Request};
use lock_api::{Condvar, Mutex, RawCondvarTimed, RawMutexTimed};
use std::sync::Arc;
use std::time::{Duration, Instant};
use support::stage::start;
use support::threads::until;

/// The mutex guards the order in which the notified got it.
struct Shared<C: RawCondvarTimed<RawMutex: RawMutexTimed>> {
    mutex: Mutex<C::RawMutex, Vec<usize>>,
    condvar: Condvar<C>,
    ice: Arc<Ice>,
}

impl<C, R> Shared<C>
where
    C: RawCondvarTimed<RawMutex = R> + Send + Sync + 'static,
    R: RawMutexTimed<Duration = Duration, Instant = Instant> + RawLock + Send + Sync + 'static,
    Mutex<R, Vec<usize>>: MutexExt<Vec<usize>>,
{
    fn at(at: usize) -> Arc<Self> {
        Arc::new(Self {
            mutex: Mutex::default(),
            condvar: Condvar::new(),
            ice: Ice::at(at),
        })
    }

    fn as_victim<T>(&self, work: impl FnOnce() -> T) -> T {
        Arc::clone(&self.ice).run(None, work)
    }

    /// A thread that uses only the mutex is not held up by the condition variable's own.
    fn probe(&self) {
        self.mutex.take_peak_waiting();
        let engine = &crate::locks::raw_mutex(&self.mutex).base().engine;
        if !self.ice.is_frozen_inside(engine) {
            let free = self.mutex.snapshot().to_string() == "free";
            for form in [Request::poll(), BRIEF] {
                assert_eq!(self.mutex.lock_with(form).is_ok(), free);
            }
        }
    }

    /// Three wait. The victim notifies, and then so does another thread, for all that are left.
    fn notifier(notify: fn(&Condvar<C>) -> usize, held: bool, at: usize) -> bool {
        let shared = Self::at(at);
        let mut threads = Vec::new();
        for place in 0..3 {
            threads.push(start(&shared, move |shared| {
                let mut order = shared.mutex.lock();
                shared.condvar.wait(&mut order);
                order.push(place);
                0
            }));
            until(|| rest(&threads));
        }
        let held = held.then(|| shared.mutex.lock());
        threads.push(start(&shared, move |s| s.as_victim(|| notify(&s.condvar))));
        until(|| rest(&threads));
        threads.push(start(&shared, |shared| shared.condvar.notify_all()));
        until(|| rest(&threads));
        shared.probe();
        shared.ice.thaw();
        drop(held);
        let counts = threads.into_iter().map(|(t, _)| t.join().unwrap());
        assert_eq!(counts.sum::<usize>(), 3);
        assert_eq!(*shared.mutex.lock(), [0, 1, 2]);
        shared.ice.is_frozen()
    }

    /// The victim waits, and another thread takes the mutex and notifies. It is counted if and only
    /// if it does not time out.
    fn waiter(timeout: Option<Duration>, at: usize) -> bool {
        let shared = Self::at(at);
        let mut threads = vec![start(&shared, move |shared| {
            let mut held = shared.mutex.lock();
            shared.as_victim(|| match timeout {
                Some(timeout) => !shared.condvar.wait_for(&mut held, timeout).timed_out(),
                None => (shared.condvar.wait(&mut held), true).1,
            })
        })];
        let stopped = || shared.ice.is_frozen() || threads[0].0.is_finished();
        until(|| rest(&threads) && (timeout.is_none() || stopped()));
        threads.push(start(&shared, |shared| {
            let _held = shared.mutex.lock();
            shared.condvar.notify_one()
        }));
        until(|| rest(&threads));
        shared.probe();
        shared.ice.thaw();
        let answers = Vec::from_iter(threads.into_iter().map(|(t, _)| t.join().unwrap()));
        assert_eq!(answers[0], answers[1], "notified, and counted");
        assert_eq!(shared.mutex.snapshot().to_string(), "free");
        shared.ice.is_frozen()
    }
}

macro_rules! cases {
    ($module:ident, $raw:ty) => {
        mod $module {
            use super::*;

            #[test]
            fn a_notification_keeps_its_order_and_count_and_delays_no_poll_or_timeout() {
                let notifier = Shared::<$raw>::notifier;
                at_each_step("one", |at| notifier(|c| c.notify_one().into(), false, at));
                at_each_step("all", |at| notifier(Condvar::notify_all, true, at));
            }

            #[test]
            fn a_wait_is_notified_or_timed_out_and_delays_no_poll_or_timeout() {
                for timeout in [None, Some(Duration::from_millis(1))] {
                    at_each_step(timeout, |at| Shared::<$raw>::waiter(timeout, at));
                }
            }
        }
    };
}

cases!(plain, crate::RawCondvar);
cases!(inherit, crate::inherit::RawCondvar);
