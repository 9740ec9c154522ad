//! The strategy of `inherit`, whose waiters lend their priority.
//!
//! Linux lends priority only through a priority-inheriting futex, or *PI futex*: a word that holds
//! the id of its one *owner*. A thread that blocks on it lends that owner its priority, and only the
//! owner can unlock it. In a strict queue each waiter can point to one thread that has to move
//! first: the waiter just ahead of it, or from the head a conflicting holder. The waiter *names*
//! that thread, by making it the owner of a PI futex in its own token, and blocks on that futex.
//! The kernel then passes priorities down the chain:
//!
//! ```text
//! W3 (90) --> R2 (20) --> W1 (10) --> a reader (5), and then the next: each runs at 90
//! ```
//!
//! A thread ends each of its passes by unlocking the futexes of the waiters that name it and no
//! longer wait for it (I8). Each of those wakes, and either finds its grant or names another thread.
//!
//! A holder can always be named (`holds::by_thread`). A thread that has yet to send a wake-up can be
//! lent a priority too: either it holds the inner mutex, or the thread that it is about to wake names
//! it. A pass sends few wake-ups, because readers that are granted together wake one another down the
//! chain.
//!
//! | File | Job |
//! |---|---|
//! | `pi_waiters` | Which tokens name a thread |
//! | `chain` | Which thread a waiter should name |
//! | `steps` | What a waiter does outside the inner mutex |

mod chain;
pub(crate) mod pi_waiters;
mod steps;

use super::backoff::YieldThrottle;
use super::{QueueOf, WaitStrategy};
use crate::engine::holds::by_thread::ByThread;
use crate::engine::options::WaitOptions;
use crate::engine::wake_list::WakeList;
use crate::sys::{self, Class, ParkHandle, Relay, Unparker, relay_pool, scheduler, thread};
use crate::values::Access;
use chain::{MayHaveWeakLinks, PiQueue};
use pi_waiters::{Link, PiWaiter, PiWaiters, Token};
use std::time::Instant;
use steps::{Blocker, Next, Pause, PiStep, PiWait};

sys::per_thread!(static TOKEN: Token = Token::new());

/// The lock can record the holds of `SLOTS` threads at once.
pub(crate) struct PriorityInherit<const SLOTS: usize> {
    yields: YieldThrottle,
    may_have_weak_links: MayHaveWeakLinks,
}

impl<const SLOTS: usize> WaitStrategy for PriorityInherit<SLOTS> {
    const NEW: Self = Self {
        yields: YieldThrottle::new(),
        may_have_weak_links: MayHaveWeakLinks::new(false),
    };
    const NEW_GUARDED: PiWaiters = PiWaiters::new();
    const LENDS_PRIORITY: bool = true;

    type Holds = ByThread<SLOTS>;
    type Guarded = PiWaiters;
    type TokenData = PiWaiter;
    type Progress = PiWait;
    type Step<'a> = PiStep<'a>;

    fn with_thread_token<R>(work: impl FnOnce(&Token) -> R) -> R {
        TOKEN.with(work)
    }

    /// This lock has no pending request, and a notified thread has to stop spinning in order to lend.
    fn may_spin(&self) -> bool {
        false
    }

    fn start(options: &WaitOptions<'_>, since: Instant, _: bool) -> PiWait {
        PiWait::new(options, since)
    }

    /// A granted writer needs no pass, since every waiter that names it is still waiting for it. The
    /// exception is one that may still be on the list of PI waiters, or has a relay to give back. A
    /// granted reader always needs one: the reader behind it may be granted too, and still name it.
    fn is_done(token: &Token, wait: &PiWait) -> bool {
        !wait.may_be_pi_waiter
            && token.is_granted()
            && token.terms().claim.access() == Access::Write
    }

    fn resume(pi_waiters: &mut PiWaiters, token: &Token, wait: &mut PiWait) {
        pi_waiters.remove(token);
        wait.may_be_pi_waiter = false;
    }

    unsafe fn plan<'a>(
        &'a self,
        queue: QueueOf<'_, Self>,
        token: &'a Token,
        wait: &mut PiWait,
    ) -> PiStep<'a> {
        if token.data.is_owed_an_unlock(token.terms().thread) {
            return PiStep::AwaitUnlock;
        }
        if let Next::Park(pause) = wait.next {
            return self.park(&queue, token, pause, wait);
        }
        token.data.link.set(Link::Sound);
        let is_head = (queue.list.head()).is_some_and(|head| std::ptr::eq(head, token));
        if is_head && wait.take_spin(token.data.last_class.get()) {
            return PiStep::Spin;
        }
        if wait.class.is_none() {
            let class = *wait.class.insert(scheduler::class());
            token.data.last_class.set(class);
            if class != Class::TimeSharing {
                self.yields.suspend();
                queue.add_real_time_waiter(token, &self.may_have_weak_links);
            }
        }
        // SAFETY: the caller says that the token is in the wait list.
        let leader = unsafe { chain::waiter_to_name(queue.list, token) };
        let named = leader.map(|leader| (leader.terms().thread, Blocker::Waiter));
        let Some((owner, role)) = named.or_else(|| queue.holder_to_name(token, wait.turn)) else {
            return self.park(&queue, token, Pause::Retry, wait);
        };
        let relay = (wait
            .wants_a_relay()
            .then(|| Relay::take(relay_pool::iter(), owner)))
        .flatten();
        if relay.is_none() && !wait.may_lend_directly() {
            token.lent_nothing.set(true);
            return self.park(&queue, token, Pause::ForGood, wait);
        }
        // SAFETY: `resume` has taken the token off its list, and it is owed no unlock.
        // `may_be_pi_waiter` keeps its thread from returning until it is off again, and
        // `end_hand_off` until it is unlocked (I8). The leader is in the wait list, and
        // `on_dequeue` takes its followers as it leaves.
        unsafe { queue.guarded.add(token, owner, leader, relay) };
        wait.may_be_pi_waiter = true;
        PiStep::Lend { owner, role, relay }
    }

    fn take_step(
        &self,
        step: PiStep<'_>,
        token: &Token,
        wait: &mut PiWait,
        until: Option<Instant>,
    ) {
        wait.take(step, token, &self.yields, until);
    }

    fn prepare_park<'a>(&'a self, token: &'a Token) -> ParkHandle<'a> {
        token.parker.prepare_park()
    }

    /// This reaches only a waiter that is parked. `finish_pass` wakes those that block on PI futexes.
    fn wake(&self, token: &Token, _: &mut WakeList) {
        (token.parker.prepare_unpark().into_iter()).for_each(Unparker::unpark);
    }

    fn begin_hand_off(&self, _: &Token) {}

    /// A timeout or a kernel error may have ended the wait on the PI futex before its unlock.
    fn end_hand_off(&self, token: &Token) {
        token.data.wait_for_deferred_unlock(token.terms().thread);
    }

    fn on_dequeue(&self, pi_waiters: &mut PiWaiters, token: &Token) {
        pi_waiters.take_followers_of(token);
    }

    fn finish_pass(
        &self,
        queue: QueueOf<'_, Self>,
        own: Option<&Token>,
    ) -> impl FnOnce() + use<SLOTS> {
        let (me, pi_waiters) = (thread::id(), queue.guarded);
        if let Some(own) = own.filter(|own| own.data.link.get() == Link::Bypassed) {
            pi_waiters.take_followers_of(own);
        }
        let blocks = |claim| queue.holds.table.blocks(me, queue.holders, claim);
        let deferred = pi_waiters.unlock(me, |waiter| chain::still_waits(waiter, own, blocks));
        Relay::detach_all_from(relay_pool::iter(), me);
        move || deferred.into_iter().for_each(|futex| futex.unlock(me))
    }

    fn forget_waiters(&self) {}
}

impl<const SLOTS: usize> PriorityInherit<SLOTS> {
    /// Plans a sleep that lends nothing.
    fn park<'a>(
        &self,
        queue: &PiQueue<'_, SLOTS>,
        token: &'a Token,
        pause: Pause,
        wait: &mut PiWait,
    ) -> PiStep<'a> {
        queue.set_link(token, wait.link_during(pause), &self.may_have_weak_links);
        PiStep::Park(token.parker.prepare_park(), wait.length_of(pause))
    }
}
