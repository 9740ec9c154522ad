//! Raises the calling thread to a ceiling, and lowers it again.
//!
//! A thread can hold several ceiling locks and release them in any order. So it counts its holds at
//! each ceiling, and runs at the highest ceiling whose count is not zero.

use super::run_time;
use crate::sys::Policy;
use crate::values::Error;
use std::cell::{Cell, RefCell};

pub(super) const MAX_PRIORITY: u8 = 99;

struct Ceilings {
    /// How many holds and requests the thread has at each ceiling.
    counts: RefCell<[u64; MAX_PRIORITY as usize + 1]>,
    /// `None` while the thread runs under its own policy.
    raised: Cell<Option<Raised>>,
}

#[derive(Clone, Copy)]
struct Raised {
    /// The policy that the thread had before, and gets back.
    own: Policy,
    /// The priority that it runs at now.
    to: u8,
}

// `const` and without a destructor, so it allocates nothing and outlives other thread-locals.
thread_local! {
    static CEILINGS: Ceilings = const {
        Ceilings {
            counts: RefCell::new([0; _]),
            raised: Cell::new(None),
        }
    };
}

/// Keeps the thread at or above a ceiling until it is dropped, as when a request fails. A request
/// that is granted forgets its `Boost`, and the release calls `leave` instead.
pub(super) struct Boost(u8);

impl Boost {
    pub(super) fn enter(ceiling: u8) -> Result<Self, Error> {
        CEILINGS.with(|ceilings| {
            ceilings.raise(ceiling).map_err(|_| Error::PriorityDenied)?;
            ceilings.counts.borrow_mut()[usize::from(ceiling)] += 1;
            Ok(Self(ceiling))
        })
    }
}

impl Drop for Boost {
    fn drop(&mut self) {
        leave(self.0);
    }
}

/// Lowers the thread to the highest ceiling that it is still under, or to its own policy.
pub(super) fn leave(ceiling: u8) {
    let lowered = CEILINGS.with(|ceilings| {
        ceilings.counts.borrow_mut()[usize::from(ceiling)] -= 1;
        ceilings.lower()
    });
    // A panic while the thread is unwinding would abort the process.
    if let Err(error) = lowered
        && !std::thread::panicking()
    {
        panic!("released a ceiling lock, but cannot restore the thread's priority: {error}");
    }
}

impl Ceilings {
    fn raise(&self, ceiling: u8) -> std::io::Result<()> {
        let own = match self.raised.get() {
            Some(raised) if raised.to >= ceiling => return Ok(()),
            Some(raised) => raised.own,
            None => Policy::current()?,
        };
        if !own.reaches(ceiling) {
            own.raised_to(ceiling).apply()?;
            self.raised.set(Some(Raised { own, to: ceiling }));
        }
        Ok(())
    }

    fn lower(&self) -> std::io::Result<()> {
        let Some(Raised { own, to }) = self.raised.get() else {
            return Ok(());
        };
        let highest = (1..=to).rfind(|&ceiling| self.counts.borrow()[usize::from(ceiling)] > 0);
        match highest.filter(|&ceiling| !own.reaches(ceiling)) {
            Some(ceiling) if ceiling == to => {}
            Some(ceiling) => {
                own.raised_to(ceiling).apply()?;
                self.raised.set(Some(Raised { own, to: ceiling }));
            }
            None => {
                // `RLIMIT_RTTIME` is our concern only if the ceiling made the thread real-time.
                if own.is_time_sharing() {
                    run_time::restart_if_due();
                }
                own.apply()?;
                self.raised.set(None);
            }
        }
        Ok(())
    }
}
