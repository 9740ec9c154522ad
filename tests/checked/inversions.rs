//! Lock-order inversions. Each test has a process of its own, since the list is the process's.

#![cfg(target_os = "linux")]

use fifo_rwlock::checked::{
    Condvar, Mutex, RawMutex, RawRwLock, RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard,
    inversions,
};
use fifo_rwlock::lock_api::GuardNoSend;
use fifo_rwlock::{Cancellation, MutexExt, Request, RwLockExt};
use std::sync::Barrier;
use std::time::{Duration, Instant};
use std::{mem, thread};
use support::exit::{after_exit, on_exit};
use support::linux::child::passes_in_child;
use support::scene::{ACCESSES, HOUR, ask};
use support::threads::until;
use support::watchdog::Watchdog;

const fn mutex(name: &'static str) -> Mutex<()> {
    Mutex::from_raw(RawMutex::named(name), ())
}

fn rwlock(name: &'static str) -> RwLock<u64> {
    RwLock::from_raw(RawRwLock::named(name), 0)
}

fn nest(outer: &Mutex<()>, inner: &Mutex<()>) {
    drop((outer.lock(), inner.lock()));
}

/// The names in the headline of each inversion, such as `a b a`.
fn cycles() -> Vec<String> {
    let names = |message: String| {
        let headline = message.lines().next().unwrap();
        Vec::from_iter(headline.split('`').skip(1).step_by(2)).join(" ")
    };
    let messages = inversions().into_iter().map(|found| found.to_string());
    messages.map(names).collect()
}

/// Runs `body` in a new process, and asserts the `cycles` that it leaves.
fn reports(expected: &[&str], body: impl FnOnce()) {
    passes_in_child(|| {
        let _watchdog = Watchdog::new();
        body();
        assert_eq!(cycles(), expected);
    });
}

/// The lines of an inversion's message, with each location as its line's distance from `origin`.
fn lines(index: usize, origin: u32) -> Vec<String> {
    let relative = |word: &str| match word.strip_prefix(file!()) {
        Some(place) => {
            let line: u32 = place.split(':').nth(1).unwrap().parse().unwrap();
            format!(
                "+{}{}",
                line - origin,
                place.trim_start_matches(|c| c != ')')
            )
        }
        None => word.to_owned(),
    };
    let shorten = |line: &str| Vec::from_iter(line.split(' ').map(relative)).join(" ");
    inversions()[index]
        .to_string()
        .lines()
        .map(shorten)
        .collect()
}

/// Runs `work` to its end on a new thread, and returns how messages refer to that thread.
fn on_thread(name: &str, work: impl FnOnce() + Send) -> String {
    thread::scope(|scope| {
        let builder = thread::Builder::new().name(name.to_owned());
        let handle = builder.spawn_scoped(scope, work).unwrap();
        let label = format!("`{name}` ({:?})", handle.thread().id());
        handle.join().unwrap();
        label
    })
}

#[test]
fn the_message_has_each_lock_thread_hold_and_request_though_the_threads_never_met() {
    reports(&["a b a"], || {
        let (a, b, origin) = (rwlock("a"), mutex("b"), line!());
        let one = on_thread("one", || {
            let _a = a.read();
            let _b = b.lock();
        });
        let two = on_thread("two", || {
            let _b = b.lock();
            let _a = a.write_expedited();
        });
        let expected = [
            "lock-order inversion: lock `a` before lock `b` before lock `a`".to_owned(),
            format!(
                "  {one} held read on lock `a` (taken at +2) and asked for write on lock `b` at +3"
            ),
            format!(
                "  {two} held write on lock `b` (taken at +6) and asked for write, expedited, on lock `a` at +7"
            ),
        ];
        assert_eq!(lines(0, origin), expected);
        assert_eq!(
            format!("{:?}", inversions()[0]),
            inversions()[0].to_string()
        );
    });
}

#[test]
fn every_access_is_ordered_and_a_cycle_is_reported_once() {
    reports(&["a b a"; 9], || {
        for (held, asked) in ACCESSES.into_iter().flat_map(|h| ACCESSES.map(|a| (h, a))) {
            let (a, b) = (rwlock("a"), rwlock("b"));
            let both_ways = || {
                for (outer, inner) in [(&a, &b), (&b, &a), (&a, &b), (&b, &a)] {
                    let _outer = ask(outer, held, Request::new()).unwrap();
                    drop(ask(inner, asked, Request::new()).unwrap());
                }
            };
            both_ways();
            on_thread("again", both_ways);
        }
    });
}

#[test]
fn a_cancellable_request_and_a_delegated_one_order_locks_unless_they_are_timed() {
    reports(&["a b a"; 2], || {
        let job = Cancellation::new();
        for how in [Request::new(), Request::timeout(HOUR)].map(|how| how.cancel_on(&job)) {
            let [a, b] = ["a", "b"].map(mutex);
            nest(&a, &b);
            drop((b.lock(), a.lock_with(how).unwrap()));

            let [a, b] = ["a", "b"].map(mutex);
            nest(&a, &b);
            b.lock_delegated(|()| a.lock_delegated_with(how, |()| ()).unwrap());
        }
    });
}

#[test]
fn a_longer_cycle_is_reported_even_through_an_order_that_closed_another() {
    reports(&["a b a", "b a c b"], || {
        let [a, b, c] = ["a", "b", "c"].map(mutex);
        for (outer, inner) in [(&a, &b), (&b, &a), (&a, &c), (&c, &b)] {
            nest(outer, inner);
        }
    });
}

#[test]
fn a_poll_or_a_timed_request_orders_nothing_but_its_hold_counts() {
    reports(&["b c b"; 4], || {
        let limited = [
            Request::poll(),
            Request::timeout(Duration::ZERO),
            Request::timeout(HOUR),
            Request::deadline(Instant::now() + HOUR).expedited(),
        ];
        for request in limited {
            let [a, b, c] = ["a", "b", "c"].map(mutex);
            nest(&b, &a);
            drop((a.lock(), b.lock_with(request).unwrap()));
            drop((b.lock_with(request).unwrap(), c.lock()));
            nest(&c, &b);
        }
    });
}

#[test]
fn a_timeout_too_long_to_represent_is_no_limit() {
    reports(&["a b a"], || {
        let [a, b] = ["a", "b"].map(mutex);
        nest(&a, &b);
        drop((b.lock(), a.try_lock_for(Duration::MAX)));
    });
}

#[test]
fn an_upgrade_is_ordered_after_the_locks_that_were_taken_since_its_hold() {
    reports(&["a b a"], || {
        let (a, b) = (rwlock("a"), mutex("b"));
        drop(RwLockUpgradableReadGuard::upgrade(a.upgradable_read()));
        let (mut upgradable, _b) = (a.upgradable_read(), b.lock());
        upgradable.try_with_upgraded(|_| ()).unwrap();
        assert_eq!(inversions(), []);
        upgradable.with_upgraded(|_| ());
        assert!(
            inversions()[0]
                .to_string()
                .contains("asked for upgrade on lock `a`")
        );
    });
}

#[test]
fn a_lock_is_held_until_its_last_guard_goes_in_whatever_order_they_do() {
    reports(&["a c a"], || {
        let (a, b, c) = (rwlock("a"), mutex("b"), mutex("c"));
        let (downgraded, hold_of_b) = (RwLockWriteGuard::downgrade(a.write()), b.lock());
        let nested = a.try_read().unwrap();
        drop((downgraded, hold_of_b));
        drop((c.lock(), nested));
        nest(&c, &b);
        assert_eq!(inversions(), []);
        drop((c.lock(), a.read()));
    });
}

#[test]
fn a_condvar_wait_orders_the_other_holds_before_its_mutex() {
    reports(&["jobs inner jobs"], || {
        let ([outer, jobs, inner], changed) =
            (["outer", "jobs", "inner"].map(mutex), Condvar::new());
        let (_outer, origin) = (outer.lock(), line!());
        let mut guard = jobs.lock();
        changed.wait_for(&mut guard, Duration::ZERO);
        assert_eq!(inversions(), []);
        let _inner = inner.lock();
        changed.wait_for(&mut guard, Duration::ZERO);
        let ending = "held write on lock `inner` (taken at +4) and needed lock `jobs` \
                      (taken at +1) back after a wait on a condition variable";
        assert!(lines(0, origin)[2].ends_with(ending), "{:?}", inversions());
    });
}

#[test]
fn an_inversion_is_listed_while_its_request_still_waits() {
    reports(&["a b a"], || {
        let [a, b] = ["a", "b"].map(mutex);
        nest(&a, &b);
        thread::scope(|scope| {
            let _a = a.lock();
            scope.spawn(|| nest(&b, &a));
            until(|| a.waiting() == 1);
            assert_eq!(cycles(), ["a b a"]);
        });
    });
}

#[test]
fn the_orders_of_a_lock_go_when_it_is_dropped() {
    reports(&[], || {
        let [a, c] = ["a", "c"].map(mutex);
        // Each new lock is likely to get the addresses of an earlier one.
        for round in 0..300 {
            let (b, [first, last]) = (mutex("b"), [[&a, &c], [&c, &a]][round % 2]);
            nest(first, &b);
            nest(&b, last);
        }
    });
}

#[test]
fn an_order_outlasts_a_lock_that_was_taken_between_the_two() {
    reports(&["a c a"], || {
        let [a, b, c] = ["a", "b", "c"].map(mutex);
        drop((a.lock(), b.lock(), c.lock()));
        drop(b);
        nest(&c, &a);
    });
}

#[test]
fn the_orders_of_a_lock_move_with_it() {
    reports(&["a b a"], || {
        let mut locks = ["a", "b"].map(mutex);
        nest(&locks[0], &locks[1]);
        locks.swap(0, 1);
        nest(&locks[1], &locks[0]);
        assert_eq!(inversions(), []);
        nest(&locks[0], &locks[1]);
    });
}

#[test]
fn a_thread_that_holds_many_locks_orders_the_first_before_the_last() {
    reports(&["first last first", "first between last first"], || {
        // More than are ordered directly.
        let many = || Vec::from_iter((0..40).map(|_| mutex("between")));
        for request in [Request::poll(), Request::new()] {
            let (first, between, last) = (mutex("first"), many(), mutex("last"));
            let holds = between.iter().map(|lock| lock.lock_with(request).unwrap());
            drop((first.lock(), Vec::from_iter(holds), last.lock()));
            nest(&last, &first);
        }
    });
}

#[test]
fn a_hold_that_another_thread_has_released_orders_nothing() {
    reports(&["b a b"], || {
        let [a, b] = ["a", "b"].map(mutex);
        let hand_over_a = || {
            mem::forget(a.lock());
            // SAFETY: `a` is held and has no guard, and a checked lock lets any thread release.
            on_thread("other", || unsafe { a.force_unlock(GuardNoSend::new()) });
        };
        hand_over_a();
        drop(b.lock());
        nest(&b, &a);
        assert_eq!(inversions(), []);
        hand_over_a();
        nest(&a, &b);
    });
}

#[test]
fn the_destructors_of_an_exiting_thread_order_locks_too() {
    static LOCKS: [Mutex<()>; 3] = [mutex("a"), mutex("b"), mutex("c")];
    reports(&["a b a", "b c b"], || {
        let [a, b, c] = &LOCKS;
        on_thread("exiting", || {
            // Destructors run in the reverse order of first use.
            on_exit(|| ());
            let hold_of_a = a.lock();
            after_exit(|| {
                drop((b.lock(), hold_of_a));
                nest(b, c);
            });
        });
        nest(b, a);
        nest(c, b);
    });
}

#[test]
fn threads_that_close_a_cycle_at_once_report_it_once() {
    const ROUNDS: usize = 200;
    reports(&["a b a"; ROUNDS], || {
        let pairs = [(); ROUNDS].map(|()| ["a", "b"].map(rwlock));
        pairs.iter().for_each(|[a, b]| drop((a.read(), b.read())));
        let start = Barrier::new(4);
        let invert = |[a, b]: &[RwLock<u64>; 2]| drop((start.wait(), b.read(), a.read()));
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| pairs.iter().for_each(invert));
            }
        });
    });
}

#[test]
fn the_first_1024_are_kept() {
    let mut expected = ["a b a"; 1024];
    expected[0] = "first b first";
    reports(&expected, || {
        for name in ["first"].into_iter().chain(["a"; 1023]).chain(["late"]) {
            let [a, b] = [name, "b"].map(mutex);
            nest(&a, &b);
            nest(&b, &a);
        }
    });
}

#[test]
fn the_message_of_a_long_cycle_has_its_two_ends_and_says_what_it_left_out() {
    passes_in_child(|| {
        for length in [32, 33, 500] {
            let names = Vec::from_iter((0..length).map(|n| &*n.to_string().leak()));
            let locks = Vec::from_iter(names.iter().map(|name| mutex(name)));
            (0..length).for_each(|n| nest(&locks[n], &locks[(n + 1) % length]));

            let shown = [&names[..=16], &names[17.max(length - 15)..], &names[..1]];
            assert_eq!(cycles().pop().unwrap(), shown.concat().join(" "));
            let message = inversions().pop().unwrap().to_string();
            let mut lines = Vec::from_iter(message.lines());
            assert_eq!(lines[0].contains("`16` before ... before"), length > 32);
            if length > 32 {
                let left_out = length - 32;
                let note = format!("  ... ({left_out} of the cycle's {length} steps left out)");
                assert_eq!(lines.remove(17), note);
            }
            assert_eq!(lines.len(), 1 + 32);
            for (line, held) in lines[1..].iter().zip((0..16).chain(length - 16..)) {
                assert!(line.contains(&format!("held write on lock `{held}`")));
            }
        }
    });
}

#[test]
fn a_long_cycle_needs_no_deep_stack() {
    const LOCKS: usize = 10_000;
    passes_in_child(|| {
        let walk = || {
            let locks = Vec::from_iter((0..LOCKS).map(|_| Mutex::new(())));
            locks.windows(2).for_each(|pair| nest(&pair[0], &pair[1]));
            nest(&locks[LOCKS - 1], &locks[0]);
        };
        let small_stack = thread::Builder::new().stack_size(128 << 10);
        small_stack.spawn(walk).unwrap().join().unwrap();
        let message = inversions()[0].to_string();
        assert!(message.contains("of the cycle's 10000 steps"), "{message}");
    });
}
