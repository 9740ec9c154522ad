//! Requests from thread-local destructors. This is a program without the test harness, so that
//! `.ci/record` can also build it with `panic = "abort"`.

use fifo_rwlock::{RawRwLock, RwLock, RwLockWriteGuard, record};
use std::thread;
use support::exit::{after_exit, on_exit};

static LIFE: RwLock<()> = RwLock::from_raw(RawRwLock::named("life"), ());
static EXIT: RwLock<()> = RwLock::from_raw(RawRwLock::named("exit"), ());

/// Elsewhere, destructors may run in another order, and std may free a thread-local and make it anew.
/// Other requests are then left out, and the last hold may stay in progress.
const ORDER_IS_KNOWN: bool = cfg!(all(target_os = "linux", target_env = "gnu"));

/// Runs a thread, and returns the locks of the entries that it leaves.
fn recorded(life: fn()) -> String {
    record::start();
    thread::spawn(life).join().unwrap();
    let recording = record::capture();
    let mut entries = recording.entries().iter();
    assert!(entries.all(|entry| entry.ended.is_some() || !ORDER_IS_KNOWN));
    let locks = recording.entries().iter().map(|entry| entry.lock.unwrap());
    Vec::from_iter(locks).join(" ")
}

fn before_the_buffer_is_passed_on() {
    drop(LIFE.write());
    on_exit(|| drop(EXIT.write()));
}

fn after_the_buffer_is_passed_on() {
    after_exit(|| {
        record::prepare_thread(8);
        drop(RwLockWriteGuard::downgrade(EXIT.write()));
        let entries = record::capture().entries().len();
        assert!(
            entries == 1 || (entries == 3 && !ORDER_IS_KNOWN),
            "{entries}"
        );
    });
    drop(LIFE.write());
}

fn a_guard_that_a_thread_local_keeps() {
    // A destructor that is registered earlier runs later.
    after_exit(|| ());
    let guard = LIFE.write();
    after_exit(|| drop((EXIT.write(), guard)));
}

/// The `thread_local` crate, which tracing-subscriber uses, has forgotten the thread by then.
fn the_first_request_of_the_thread() {
    after_exit(|| drop(EXIT.write()));
    thread_local::ThreadLocal::new().get_or(|| 0);
}

fn main() {
    let check = |life: fn(), expected: &str| {
        let locks = recorded(life);
        assert!(locks == expected || !ORDER_IS_KNOWN, "{locks}");
    };
    check(before_the_buffer_is_passed_on, "life exit");
    check(after_the_buffer_is_passed_on, "life");
    check(a_guard_that_a_thread_local_keeps, "life exit");
    check(the_first_request_of_the_thread, "exit");
    let strategy = if cfg!(panic = "abort") {
        "abort"
    } else {
        "unwind"
    };
    println!("ok: requests in thread-local destructors, with panic = \"{strategy}\"");
}
