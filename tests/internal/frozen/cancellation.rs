//! Who can delay a cancellable request: also a thread that is inside the cancellation's own mutex.

use super::{Act, Ice, Inside, at_each_step, freeze, rest};
use crate::{Cancellation, Error, Request, RwLock, RwLockExt};
use std::sync::Arc;
use support::stage::start;
use support::threads::until;

#[test]
fn a_cancellable_request_holds_up_only_those_behind_it() {
    let never = Cancellation::new();
    let request = Request::new().cancel_on(&never);
    freeze::<RwLock<u64>>("W W", Act::Ask("W", request), "R", &[3]);
}

/// Two waiters share a cancellation. Wherever a first canceller stops, outside the cancellation's
/// mutex, a second `cancel` ends both waits.
#[test]
fn a_canceller_owes_no_wake_up() {
    at_each_step("a canceller", |at| {
        let (lock, ice) = (Arc::new(RwLock::new(0)), Ice::at(at));
        let (held, cancellation) = (lock.write(), Arc::new(Cancellation::new()));
        let request = Request::new().cancel_on(&cancellation);
        let waiters = [1, 2].map(|place| {
            let waiter = [start(&lock, move |lock| {
                lock.write_with(request).map(|mut count| *count += 1)
            })];
            until(|| lock.waiting() == place && rest(&waiter));
            let [waiter] = waiter;
            waiter
        });
        let frost = Arc::clone(&ice);
        let (canceller, _) = start(&cancellation, |it| frost.run(None, || it.cancel()));
        until(|| ice.is_frozen() || canceller.is_finished());

        let listeners_owner = request.cancellation().unwrap().mutex_owner();
        if ice.frozen.get() == Some(&listeners_owner) {
            ice.thaw();
        }
        cancellation.cancel();
        let results = waiters.map(|(waiter, _)| waiter.join().unwrap());
        assert_eq!(results, [Err(Error::Cancelled); 2]);
        ice.thaw();
        canceller.join().unwrap();
        drop(held);
        assert!(lock.engine().state.load().is_open());
        ice.is_frozen()
    });
}
