//! What the panic says.

use fifo_rwlock::checked::{Mutex, RawMutex, RawRwLock, RwLock, RwLockUpgradableReadGuard};
use fifo_rwlock::{MutexExt, Request, RwLockExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::thread::{self, Scope, ScopedJoinHandle};
use support::scene::HOUR;
use support::threads::{Task, all_asleep, until};
use support::watchdog::Watchdog;

pub fn spawn<'scope, R: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    name: &str,
    work: impl FnOnce() -> R + Send + 'scope,
) -> ScopedJoinHandle<'scope, R> {
    let thread = thread::Builder::new().name(name.to_owned());
    thread.spawn_scoped(scope, work).unwrap()
}

/// The lines of the panic of `call`, without the threads' ids. This thread is called `me`, and each
/// place is replaced by the comment that ends its line of `source`.
pub fn panic_lines(source: &str, call: impl FnOnce()) -> Vec<String> {
    let panic = catch_unwind(AssertUnwindSafe(call)).unwrap_err();
    let message: String = *panic.downcast().unwrap();
    let plain = |word: &str| match *word.split(':').collect::<Vec<_>>() {
        _ if word.starts_with("(ThreadId(") => None,
        [file, line, column] if file.starts_with("tests") => {
            let line = source.lines().nth(line.parse::<usize>().unwrap() - 1);
            let (_, mark) = line.unwrap().split_once("// ").expect(word);
            Some(mark.to_owned() + column.trim_start_matches(char::is_numeric))
        }
        _ => Some(word.replace(thread::current().name().unwrap(), "me")),
    };
    let words = |line: &str| {
        line.split_whitespace()
            .filter_map(plain)
            .collect::<Vec<_>>()
    };
    message.lines().map(|line| words(line).join(" ")).collect()
}

const SOURCE: &str = include_str!("message.rs");

fn named(name: &'static str) -> RwLock<u64> {
    RwLock::from_raw(RawRwLock::named(name), 0)
}

#[test]
fn it_names_both_locks_both_threads_and_every_place() {
    let _watchdog = Watchdog::new();
    let (a, b) = (named("a"), Mutex::from_raw(RawMutex::named("b"), 0));
    thread::scope(|scope| {
        let _b = b.lock(); // L1
        spawn(scope, "other", || {
            let _a = a.write(); // L2
            drop(b.lock_expedited()); // L3
        });
        until(|| b.waiting() == 1);
        let lines = panic_lines(SOURCE, || drop(a.read())); // L4
        let expected = [
            "deadlock on lock `a`: the request would wait for its own thread",
            "`me` holds write on lock `b` (taken at L1) and asks for read on lock `a` at L4, \
             waiting for `other` to release it",
            "`other` holds write on lock `a` (taken at L2) and asks for write, expedited, \
             on lock `b` at L3, waiting for `me` to release it",
        ];
        assert_eq!(lines, expected);
    });
}

#[test]
fn it_shows_the_two_ends_of_a_long_cycle_and_says_what_it_left_out() {
    const THREADS: usize = 40;
    let (_watchdog, locks) = (Watchdog::new(), [(); THREADS].map(|()| named("a")));
    thread::scope(|scope| {
        let _first = locks[0].write(); // L1
        for (index, pair) in locks.windows(2).enumerate() {
            let hold_and_ask = || drop((pair[1].write(), pair[0].write())); // L2
            spawn(scope, &format!("t{}", index + 1), hold_and_ask);
            until(|| pair[0].waiting() == 1);
        }
        let lines = panic_lines(SOURCE, || drop(locks[THREADS - 1].write())); // L3
        assert_eq!(lines.len(), 1 + 32 + 1);
        assert!(lines[1].starts_with("`me` holds") && lines[16].starts_with("`t25` holds"));
        assert_eq!(lines[17], "... (8 of the cycle's 40 steps left out)");
        assert!(lines[18].starts_with("`t16` holds") && lines[33].starts_with("`t1` holds"));
    });
}

/// The search passes over most of a queue, but not over the first request that a holder blocks.
#[test]
fn it_shows_only_the_request_of_a_long_queue_that_waits_for_the_holder() {
    let (_watchdog, a, b) = (Watchdog::new(), named("a"), named("b"));
    thread::scope(|scope| {
        let _b = b.write(); // L1
        spawn(scope, "reader", || drop((a.read(), b.write()))); // L2
        until(|| b.waiting() == 1);
        for index in 0..20 {
            spawn(scope, &format!("w{index}"), || drop(a.write())); // L3
            until(|| a.waiting() == index + 1);
        }
        let lines = panic_lines(SOURCE, || drop(a.read())); // L4
        assert_eq!(lines.len(), 1 + 3);
        assert!(lines[1].ends_with("behind `w0` in the queue"), "{lines:?}");
    });
}

#[test]
fn it_shows_the_writers_of_a_cycle_through_the_queue() {
    let _watchdog = Watchdog::new();
    let (a, b, reader) = (named("a"), named("b"), OnceLock::new());
    thread::scope(|scope| {
        let _b = b.read(); // L1
        spawn(scope, "reader", || {
            let _a = a.read(); // L2
            reader.get_or_init(|| [Task::current()]);
            until(|| b.waiting() == 1);
            drop(b.read()); // L3
        });
        let reader = reader.wait();
        spawn(scope, "wa", || drop(a.write())); // L4
        spawn(scope, "wb", || drop(b.write())); // L5
        until(|| (a.waiting(), b.waiting()) == (1, 2));
        until(|| all_asleep(reader));
        let lines = panic_lines(SOURCE, || drop(a.read())); // L6
        let expected = [
            "`me` holds read on lock `b` (taken at L1) and asks for read on lock `a` at L6, \
             behind `wa` in the queue",
            "`wa` asks for write on lock `a` at L4, waiting for `reader` to release it",
            "`reader` holds read on lock `a` (taken at L2) and asks for read on lock `b` at L3, \
             behind `wb` in the queue",
            "`wb` asks for write on lock `b` at L5, waiting for `me` to release it",
        ];
        assert_eq!(lines[1..], expected);
    });
}

#[test]
fn it_shows_the_writer_between_two_reads_of_one_thread_timed_or_not() {
    let (_watchdog, a) = (Watchdog::new(), named("a"));
    for form in [Request::new(), Request::timeout(HOUR)] {
        thread::scope(|scope| {
            let _outer = a.read(); // L1
            spawn(scope, "w", || drop(a.write_with(form).unwrap())); // L2
            until(|| a.waiting() == 1);
            spawn(scope, "later", || drop(a.write()));
            until(|| a.waiting() == 2);
            let lines = panic_lines(SOURCE, || drop(a.read())); // L3
            let expected = [
                "`me` holds read on lock `a` (taken at L1) and asks for read on lock `a` at L3, \
                 behind `w` in the queue",
                "`w` asks for write on lock `a` at L2, waiting for `me` to release it",
            ];
            assert_eq!(lines[1..], expected);
        });
    }
}

#[test]
fn a_refused_upgrade_says_what_it_held_and_releases_that() {
    let (_watchdog, a) = (Watchdog::new(), named("a"));
    let _reading = a.read(); // L1
    let guard = a.upgradable_read(); // L2
    let lines = panic_lines(SOURCE, || drop(RwLockUpgradableReadGuard::upgrade(guard))); // L3
    let expected = [
        "`me` holds read on lock `a` (taken at L1) and holds upgradable on lock `a` (taken at L2) \
         and asks for upgrade on lock `a` at L3, waiting for its own hold",
    ];
    assert_eq!(lines[1..], expected);
    assert_eq!(a.snapshot().to_string(), "a: 1 reading");
}
