//! A notified thread is not woken before its turn.

/// In a process of its own, where no other test's page faults and exits put a waiter to sleep.
#[test]
fn notify_all_wakes_each_of_64_waiters_once() {
    use support::condition::{Pair, StdPair, wake_ups};
    support::linux::child::passes_in_child(|| {
        // A waiter also sleeps if its code has to be read from disk. Without the privilege this fails,
        // and the test depends on the page cache.
        // SAFETY: the call takes only flags.
        unsafe { libc::mlockall(libc::MCL_CURRENT) };
        let _watchdog = support::watchdog::Watchdog::new();
        assert_eq!(wake_ups::<Pair<fifo_rwlock::RawCondvar>>(64), [1; 64]);
        let herd = wake_ups::<StdPair>(64);
        assert!(
            herd.iter().all(|&count| count > 1),
            "the count sees std's herd: {herd:?}"
        );
    });
}
