//! A condition variable for the program: a lane of tokens, which a notification moves to the queue
//! of their mutex. The waiters sleep on, and are woken by their grants.
//!
//! A notifier borrows neither the tokens nor the engine. They outlive its use of them because each
//! notified waiter passes through the condition's own mutex, which the notifier holds throughout.
//! That mutex is taken before the engine's, never after.
//!
//! So a condition must outlive its notified waiters' calls, and cannot be freed straight after a
//! broadcast as POSIX's can. A timed waiter may be on its way to the condition's mutex just as it is
//! notified. A notifier that waited for it would depend on a pre-empted thread, and a destructor that
//! waited would hold `&mut self` while that thread used `&self`.

use super::admission::{Claim, Rank};
use super::fork::ForkStamp;
use super::grant::QueueGuard;
use super::hooks::WaitHook;
use super::queue::{Entry, Terms, Token, TokenList};
use super::strategy::{OwnerTracking, WaitStrategy};
use super::wait::Waiter;
use super::{Engine, Outcome};
use crate::sys::{self, AtomicU32, Mutex, MutexGuard};
use crate::values::Access;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

/// How a wait on a condition ended.
#[derive(Clone, Copy)]
pub(crate) enum Wakeup {
    /// The thread holds the mutex again, after the request that the notification made for it.
    Notified(Outcome),
    /// The thread does not hold the mutex.
    TimedOut,
    /// The thread has kept the mutex, because others are waiting with a different one.
    OtherMutex,
}

struct CondvarState<S: WaitStrategy> {
    tokens: TokenList,
    /// The engine that each of their owners is borrowing. It dangles while there are none.
    engine: NonNull<Engine<S>>,
    /// Whether their owners are watched, and so have work to do before their grants.
    watched: bool,
    /// Where the last notifier ran. A spin on that CPU would only keep it from notifying again.
    notifier_cpu: Option<u32>,
}

// SAFETY: an engine is `Sync`.
unsafe impl<S: WaitStrategy> Send for CondvarState<S> {}

pub(crate) struct CondvarCore<S: WaitStrategy> {
    room: Mutex<CondvarState<S>>,
    /// 1 while the room has tokens. It is set before a waiter releases its mutex, which orders it
    /// with any notifier that the waiter could rely on.
    occupied: AtomicU32,
    fork_stamp: ForkStamp,
}

impl<S: WaitStrategy> CondvarCore<S> {
    pub(crate) const fn new() -> Self {
        Self {
            room: Mutex::new(CondvarState {
                tokens: TokenList::new(),
                engine: NonNull::dangling(),
                watched: false,
                notifier_cpu: None,
            }),
            occupied: AtomicU32::new(0),
            fork_stamp: ForkStamp::new(),
        }
    }

    /// In the child of a `fork` it first forgets the waiters that were lost.
    fn lock(&self) -> MutexGuard<'_, CondvarState<S>> {
        let mut room = self.room.lock_yielding_if(!S::WAKES_UNDER_THE_MUTEX);
        if !self.fork_stamp.try_adopt() {
            room.tokens = TokenList::new();
            self.fork_stamp.renew();
        }
        room
    }

    fn note_occupancy(&self, room: &CondvarState<S>) {
        let occupied = room.tokens.front().is_some();
        self.occupied.store(occupied.into(), Relaxed);
    }

    /// Releases the write that the caller holds on `engine`, and waits for a notification. The
    /// `watch` is over the request that the notification makes, and never refuses it.
    pub(crate) fn wait(
        &self,
        engine: &Engine<S>,
        deadline: Option<Instant>,
        watch: Option<&dyn WaitHook>,
    ) -> Wakeup {
        let terms = Terms {
            claim: Claim::New(Access::Write),
            rank: Rank::Ordinary,
            found_conflict: false,
            thread: S::OwnerTracking::thread(),
        };
        engine.adopt();
        let wait = |token: &Token, entry: Entry| {
            let mut room = self.lock();
            let first = room.tokens.front().is_none();
            if !first && room.engine != NonNull::from(engine) {
                entry.withdraw();
                return Wakeup::OtherMutex;
            }
            token.unnotified.set(true);
            token.cpu.set(Some(sys::scheduler::current_cpu()));
            let spins = first && room.notifier_cpu != token.cpu.get();
            room.tokens.push_back(entry);
            (room.engine, room.watched) = (NonNull::from(engine), watch.is_some());
            self.note_occupancy(&room);
            drop(room);

            engine.release(Access::Write, None);
            if spins {
                engine.kind.spin_for_notify(token, deadline);
            }
            if !self.await_notification(token, deadline) {
                return Wakeup::TimedOut;
            }
            // SAFETY: the token is ours, and its notifier has listed it on this engine.
            Wakeup::Notified(unsafe { Waiter::new(engine, token, None, watch) }.wait())
        };
        Token::with(watch.is_some(), |token| {
            token.enqueue_with(terms, |entry| wait(token, entry))
        })
    }

    /// Notifications are made under the room's mutex too, so of a notification and an expiry exactly
    /// one happens. After an expiry the token is withdrawn.
    fn await_notification(&self, token: &Token, deadline: Option<Instant>) -> bool {
        loop {
            let mut room = self.lock();
            if !token.unnotified.get() {
                return true;
            }
            if deadline.is_some_and(sys::has_passed) {
                // SAFETY: the token stays in the room until it is notified.
                unsafe { room.tokens.remove(token) }.withdraw();
                self.note_occupancy(&room);
                return false;
            }
            let handle = token.parker.prepare_park();
            drop(room);
            handle.park(deadline);
        }
    }

    /// Gives up to `most` waiters their places, the longest waiter first, and says how many.
    #[inline]
    pub(crate) fn notify(&self, most: usize) -> usize {
        if self.occupied.load(Relaxed) == 0 {
            return 0;
        }
        self.notify_slowly(most)
    }

    fn notify_slowly(&self, most: usize) -> usize {
        let mut room = self.lock();
        let rouses = S::ROUSES_THE_NOTIFIED || room.watched;
        room.notifier_cpu = Some(sys::scheduler::current_cpu());
        let mut count = 0;
        while count < most && room.tokens.front().is_some() {
            // SAFETY: the owner of a token in the room borrows the engine, and cannot return before
            // it has had the room's mutex.
            let engine = unsafe { room.engine.as_ref() };
            // A wake may be a system call, of which a visit makes no more than a few.
            let share = if rouses { 1 } else { most - count };
            count += engine.with_queue(None, |queue: &mut QueueGuard<'_, S>| {
                let entries = std::iter::from_fn(|| room.tokens.pop()).take(share);
                let moved = entries.map(|entry| {
                    entry.unnotified.set(false);
                    if rouses {
                        engine.kind.wake(&entry, queue.wakes);
                    }
                    queue.list(entry);
                });
                let moved = moved.count();
                queue.grant_waiters();
                moved
            });
        }
        self.note_occupancy(&room);
        count
    }
}
