//! A mutex with a condition variable, ours or a peer's, and how often its waiters are woken.

use crate::threads::{Task, all_asleep, until};
use fifo_rwlock::lock_api::{self, RawCondvar};
use std::ops::DerefMut;
use std::sync::{self, Barrier, OnceLock};
use std::{mem, thread};

/// A number under a mutex, and a condition variable.
pub trait Signalled: Default + Sync {
    type Guard<'a>: DerefMut<Target = u64>
    where
        Self: 'a;

    fn lock(&self) -> Self::Guard<'_>;
    fn wait<'a>(&self, guard: Self::Guard<'a>) -> Self::Guard<'a>;
    fn notify_one(&self);
    fn notify_all(&self);

    fn wait_while<'a>(
        &self,
        mut guard: Self::Guard<'a>,
        go_on: impl Fn(u64) -> bool,
    ) -> Self::Guard<'a> {
        while go_on(*guard) {
            guard = self.wait(guard);
        }
        guard
    }
}

/// Ours and parking_lot's, by the raw condition variable.
pub struct Pair<C: RawCondvar>(lock_api::Mutex<C::RawMutex, u64>, lock_api::Condvar<C>);

impl<C: RawCondvar> Default for Pair<C> {
    fn default() -> Self {
        Self(0.into(), lock_api::Condvar::new())
    }
}

impl<C: RawCondvar<RawMutex: Sync> + Sync> Signalled for Pair<C> {
    type Guard<'a>
        = lock_api::MutexGuard<'a, C::RawMutex, u64>
    where
        C: 'a;

    #[inline]
    fn lock(&self) -> Self::Guard<'_> {
        self.0.lock()
    }

    fn wait<'a>(&self, mut guard: Self::Guard<'a>) -> Self::Guard<'a>
    where
        C: 'a,
    {
        self.1.wait(&mut guard);
        guard
    }

    fn notify_one(&self) {
        self.1.notify_one();
    }

    fn notify_all(&self) {
        self.1.notify_all();
    }
}

#[derive(Default)]
pub struct StdPair(sync::Mutex<u64>, sync::Condvar);

impl Signalled for StdPair {
    type Guard<'a> = sync::MutexGuard<'a, u64>;

    #[inline]
    fn lock(&self) -> Self::Guard<'_> {
        self.0.lock().unwrap()
    }

    fn wait<'a>(&self, guard: Self::Guard<'a>) -> Self::Guard<'a>
    where
        Self: 'a,
    {
        self.1.wait(guard).unwrap()
    }

    fn notify_one(&self) {
        self.1.notify_one();
    }

    fn notify_all(&self) {
        self.1.notify_all();
    }
}

/// How often the calling thread has gone to sleep. Unlike a look in `/proc`, this never sleeps.
fn sleeps() -> u64 {
    // SAFETY: an `rusage` is plain integers, and the pointer is valid for a write.
    unsafe {
        let mut usage: libc::rusage = mem::zeroed();
        assert_eq!(libc::getrusage(libc::RUSAGE_THREAD, &mut usage), 0);
        usage.ru_nvcsw as u64
    }
}

/// How often each of `count` sleepers is woken, from one `notify_all` until it has the mutex. The
/// notifier keeps the mutex until any that it woke are asleep again.
pub fn wake_ups<S: Signalled>(count: usize) -> Vec<u64> {
    let (pair, all_done) = (&S::default(), &Barrier::new(count));
    let tasks = Vec::from_iter((0..count).map(|_| OnceLock::new()));
    let waiter = move |task: &OnceLock<Task>| {
        task.get_or_init(Task::current);
        let mut entered = pair.lock();
        *entered += 1;
        let entered = pair.wait_while(entered, |entered| entered != 0);
        let slept = sleeps();
        drop(entered);
        // A thread that exits can make another sleep on a page fault.
        all_done.wait();
        slept
    };
    thread::scope(|scope| {
        let waiters = Vec::from_iter(tasks.iter().map(|task| scope.spawn(move || waiter(task))));
        until(|| *pair.lock() == count as u64);
        let tasks = Vec::from_iter(tasks.iter().map(|task| task.wait().clone()));
        until(|| all_asleep(&tasks));
        let before = Vec::from_iter(tasks.iter().map(|task| task.sleeps().unwrap()));

        let mut entered = pair.lock();
        *entered = 0;
        pair.notify_all();
        until(|| all_asleep(&tasks));
        drop(entered);

        let after = waiters.into_iter().map(|waiter| waiter.join().unwrap());
        after
            .zip(before)
            .map(|(after, before)| after + 1 - before)
            .collect()
    })
}
