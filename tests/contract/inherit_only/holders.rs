//! `inherit` knows which threads hold it.

use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::lock_api::{RwLockUpgradableReadGuard, RwLockWriteGuard};
use fifo_rwlock::{MutexExt, RwLockExt, inherit};
use std::thread;
use std::time::Duration;

fn my_id() -> u32 {
    // SAFETY: the call has no arguments.
    unsafe { libc::syscall(libc::SYS_gettid) as u32 }
}

fn on_another_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join().unwrap())
}

fn holder_threads(lock: &impl RwLockExt<()>) -> Vec<u32> {
    let mut threads = lock.snapshot().holder_threads;
    threads.sort_unstable();
    threads
}

#[test]
fn a_snapshot_names_each_holding_thread_once_before_and_after_a_timeout() {
    let lock = inherit::RwLock::new(());
    let (held, first) = ((lock.read(), lock.upgradable_read()), my_id());
    assert_eq!(holder_threads(&lock), [first]);
    on_another_thread(|| {
        let (_held, mut both) = ((lock.read(), lock.read()), [first, my_id()]);
        both.sort_unstable();
        assert_eq!(holder_threads(&lock), both);
        on_another_thread(|| assert!(lock.try_write_for(Duration::from_millis(1)).is_none()));
        assert_eq!(holder_threads(&lock), both);
        assert_eq!(lock.snapshot().to_string(), "3 reading, upgradable");
    });
    assert_eq!(holder_threads(&lock), [first]);
    drop(held);
    assert!(holder_threads(&lock).is_empty());
}

#[test]
fn a_mutex_names_its_holder_and_the_plain_lock_names_nobody() {
    let (mutex, plain) = (inherit::Mutex::new(()), fifo_rwlock::RwLock::new(()));
    let _held = (mutex.lock(), plain.write());
    assert_eq!(mutex.snapshot().holder_threads, [my_id()]);
    assert!(holder_threads(&plain).is_empty());
}

#[test]
fn a_thread_is_told_each_of_its_own_holds() {
    let lock = inherit::RwLock::new(());
    // SAFETY: nothing is released through the raw lock.
    let holds = |access: &_| unsafe { lock.raw() }.current_thread_holds(*access);
    let own = || Vec::from_iter([Read, Upgradable, Write].into_iter().filter(holds));
    let register = || on_another_thread(|| drop(lock.try_write_for(Duration::from_millis(1))));
    let check = |expected: &[_]| {
        assert_eq!([own(), on_another_thread(own)], [expected, &[]]);
        register();
        assert_eq!([own(), on_another_thread(own)], [expected, &[]]);
    };
    let upgradable = lock.upgradable_read();
    check(&[Upgradable]);
    drop((lock.read(), check(&[Read, Upgradable])));
    on_another_thread(|| drop((lock.read(), check(&[Read]))));
    let writing = RwLockUpgradableReadGuard::upgrade(upgradable);
    check(&[Write]);
    let reading = RwLockWriteGuard::downgrade(writing);
    check(&[Read]);
    drop(reading);
    check(&[]);
}

/// The reads move from the word to a private slot, to a registered one, and back.
#[test]
fn deeply_nested_reads_are_all_counted() {
    let lock = inherit::RwLock::new(());
    let mut held = Vec::new();
    for depth in 1..=1100 {
        held.push(lock.read());
        assert_eq!(lock.snapshot().readers, depth);
    }
    while !held.is_empty() {
        assert_eq!(lock.snapshot().readers, held.len());
        assert!(lock.try_write().is_none() && holder_threads(&lock) == [my_id()]);
        held.pop();
    }
    assert!(lock.try_write().is_some());
}
