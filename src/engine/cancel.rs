//! Lets a `Cancellation` wake a waiter, which then gives up in a pass of its own, as if it had timed
//! out. The cancelling thread never changes the queue.

use super::strategy::{TokenOf, WaitStrategy};
use super::wake_list::WakeList;
use super::{Engine, WaitOptions};

/// A token that a cancelling thread may use while it holds the inner mutex.
struct SharedToken<'a, S: WaitStrategy>(&'a Engine<S>, &'a TokenOf<S>);

// SAFETY: `wake` is the only use of the token. It reads the status and the batch under the
// inner mutex, as any granter does, and the other cells only while the token still waits (I5).
unsafe impl<S: WaitStrategy> Sync for SharedToken<'_, S> {}

impl<S: WaitStrategy> SharedToken<'_, S> {
    fn wake(&self) {
        let (Self(engine, token), mut wakes) = (self, WakeList::default());
        let inner = engine.lock();
        if token.is_waiting() {
            engine.strategy.wake(token, &mut wakes);
        }
        drop(inner);
        wakes.unpark_all();
    }
}

impl<S: WaitStrategy> Engine<S> {
    /// Runs `wait` for the queued `token`. The cancellation in `options`, if there is one, can wake
    /// the thread meanwhile, unless the strategy has its waiters look for themselves.
    #[inline]
    pub(super) fn cancellable<R>(
        &self,
        token: &TokenOf<S>,
        options: &WaitOptions<'_>,
        wait: impl FnOnce() -> R,
    ) -> R {
        match options.cancellation {
            Some(key) if !S::POLLS_FOR_CANCELLATION => {
                let shared = SharedToken(self, token);
                key.while_listening(&|| shared.wake(), wait)
            }
            _ => wait(),
        }
    }
}
