//! Many threads at once, checked by what must add up.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};
use support::family::{AnyMutex, Condvar, Mutex};
use support::watchdog::Watchdog;

support::for_each_family! {
    on { mutex: all }
    a_bounded_queue_loses_nothing_and_keeps_each_producers_order,
    each_notification_that_is_counted_ends_one_wait,
    a_waiter_may_free_its_mutex_while_its_notifier_is_still_at_work,
}

/// A busy machine does fewer rounds in this time, rather than taking longer.
const RUN: Duration = Duration::from_millis(400);

/// A producer, and how many items it had made before.
type Item = (usize, u64);

struct Queue<M: AnyMutex> {
    /// `None` tells one consumer to stop.
    items: Mutex<M, VecDeque<Option<Item>>>,
    has_room: Condvar<M>,
    has_items: Condvar<M>,
}

impl<M: AnyMutex> Queue<M> {
    const CAPACITY: usize = 2;

    /// No wait is timed and each change notifies one thread, so a lost notification is a hang.
    fn change<R>(
        &self,
        [awaited, caused]: [&Condvar<M>; 2],
        stuck_at: usize,
        work: impl FnOnce(&mut VecDeque<Option<Item>>) -> R,
    ) -> R {
        let mut items = self.items.lock();
        awaited.wait_while(&mut items, |items| items.len() == stuck_at);
        let result = work(&mut items);
        assert!(items.len() <= Self::CAPACITY);
        if fastrand::bool() {
            drop(items);
        }
        caused.notify_one();
        result
    }

    fn push(&self, item: Option<Item>) {
        let push = |items: &mut VecDeque<_>| items.push_back(item);
        self.change([&self.has_room, &self.has_items], Self::CAPACITY, push);
    }

    fn pop(&self) -> Option<Item> {
        let pop = |items: &mut VecDeque<_>| items.pop_front().unwrap();
        self.change([&self.has_items, &self.has_room], 0, pop)
    }
}

fn a_bounded_queue_loses_nothing_and_keeps_each_producers_order<M: AnyMutex>() {
    let _watchdog = Watchdog::new();
    for (producers, consumers) in [(1, 1), (4, 4), (12, 3)] {
        let queue = &Queue::<M> {
            items: VecDeque::new().into(),
            has_room: Condvar::<M>::new(),
            has_items: Condvar::<M>::new(),
        };
        let end = Instant::now() + RUN;
        let produce = move |who| {
            let items = (0..).take_while(|&count| count < 10 || Instant::now() < end);
            let items = items.map(|count| (who, count));
            Vec::from_iter(items.inspect(|&item| queue.push(Some(item))))
        };
        let consume = || Vec::from_iter(std::iter::from_fn(|| queue.pop()));
        thread::scope(|scope| {
            let making =
                Vec::from_iter((0..producers).map(|who| scope.spawn(move || produce(who))));
            let taking = Vec::from_iter((0..consumers).map(|_| scope.spawn(consume)));
            let made = Vec::from_iter(making.into_iter().flat_map(|one| one.join().unwrap()));
            (0..consumers).for_each(|_| queue.push(None));
            let mut taken = Vec::new();
            for mut share in taking.into_iter().map(|one| one.join().unwrap()) {
                share.sort_by_key(|&(who, _)| who);
                assert!(share.is_sorted(), "a producer's items were reordered");
                taken.append(&mut share);
            }
            taken.sort_unstable();
            assert!(taken == made, "{} made, {} taken", made.len(), taken.len());
        });
    }
}

/// The timeouts are about as long as the pauses between notifications, so the two often race.
fn each_notification_that_is_counted_ends_one_wait<M: AnyMutex>() {
    let _watchdog = Watchdog::new();
    let (ends, changed) = (Mutex::<M, [usize; 2]>::new([0; 2]), Condvar::<M>::new());
    let (counted, stop) = (AtomicUsize::new(0), AtomicBool::new(false));
    let moment = || Duration::from_micros(fastrand::u64(0..150));
    let wait = || {
        while !stop.load(SeqCst) {
            let mut ends = ends.lock();
            let timed_out = changed.wait_for(&mut ends, moment()).timed_out();
            ends[usize::from(timed_out)] += 1;
        }
    };
    let notify = || {
        while !stop.load(SeqCst) {
            thread::sleep(moment());
            let _holding = fastrand::bool().then(|| ends.lock());
            let count = match fastrand::bool() {
                true => changed.notify_all(),
                false => changed.notify_one().into(),
            };
            counted.fetch_add(count, SeqCst);
        }
    };
    thread::scope(|scope| {
        (0..6).for_each(|_| drop(scope.spawn(wait)));
        (0..2).for_each(|_| drop(scope.spawn(notify)));
        thread::sleep(RUN);
        support::threads::until(|| ends.lock().iter().all(|&count| count >= 100));
        stop.store(true, SeqCst);
    });
    assert_eq!(ends.into_inner()[0], counted.into_inner());
}

/// The notifier borrows only the condition variable. A sanitizer sees it touch a freed mutex.
fn a_waiter_may_free_its_mutex_while_its_notifier_is_still_at_work<M: AnyMutex>() {
    let _watchdog = Watchdog::new();
    let (changed, done) = (Condvar::<M>::new(), AtomicBool::new(false));
    let notify = || {
        let mut count = 0;
        while !done.load(SeqCst) {
            count += changed.notify_all();
            thread::yield_now();
        }
        count
    };
    thread::scope(|scope| {
        let (notifier, end) = (scope.spawn(notify), Instant::now() + RUN);
        let mut waits = 0;
        while waits < 10 || Instant::now() < end {
            let mutex = Box::new(Mutex::<M, ()>::new(()));
            changed.wait(&mut mutex.lock());
            waits += 1;
        }
        done.store(true, SeqCst);
        assert_eq!(notifier.join().unwrap(), waits);
    });
}
