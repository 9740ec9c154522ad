//! What a wait does not cost: memory, or a wake-up before its turn.

use fifo_rwlock::{MutexExt, Request};
use std::hint::black_box;
use support::family::AnyMutex;
use support::heap::{Counting, allocations};
use support::mutex_log::{BRIEF, MutexLog};
use support::scene::HOUR;

#[global_allocator]
static HEAP: Counting = Counting;

// The checked family does allocate.
support::for_each_family! {
    on { mutex: [plain, inherit] }
    nothing_allocates,
}

fn free(work: impl FnOnce()) {
    assert_eq!(allocations(work), 0);
}

fn nothing_allocates<M: AnyMutex>() {
    const WAITERS: usize = 80;
    assert_eq!(
        allocations(|| drop(black_box(Box::new(0)))),
        1,
        "the counter works"
    );
    let mutex = MutexLog::<M>::default();
    for _ in 0..WAITERS / 2 {
        mutex.enter(|log, changed| free(|| changed.wait(log)));
        mutex.enter(|log, changed| free(|| assert!(!changed.wait_for(log, HOUR).timed_out())));
    }
    let mut log = mutex.log.lock();
    free(|| assert!(mutex.changed.wait_for(&mut log, BRIEF).timed_out()));
    free(|| assert!(mutex.changed.notify_one()));
    mutex.queue(|log| free(|| drop(log.lock())));
    mutex.queue(|log| free(|| drop(M::ext(log).lock_expedited())));
    mutex.start(|log, _| free(|| assert!(M::ext(log).lock_with(Request::timeout(BRIEF)).is_err())));
    mutex.stage.take_last().join().unwrap();
    free(|| assert_eq!(mutex.changed.notify_all(), WAITERS - 1));
    free(|| drop(log));
    mutex.order();
}

/// In a process of its own, where no other test's page faults and exits put a waiter to sleep.
#[cfg(target_os = "linux")]
#[test]
fn notify_all_wakes_each_of_64_waiters_once() {
    use support::condition::{Pair, StdPair, wake_ups};
    support::linux::child::passes_in_child(|| {
        let _watchdog = support::watchdog::Watchdog::new();
        assert_eq!(wake_ups::<Pair<fifo_rwlock::RawCondvar>>(64), [1; 64]);
        let herd = wake_ups::<StdPair>(64);
        assert!(
            herd.iter().all(|&count| count > 1),
            "the count sees std's herd: {herd:?}"
        );
    });
}
