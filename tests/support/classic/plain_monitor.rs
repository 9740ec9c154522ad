//! The benchmarks' baseline: arrival order from one mutex, two condition variables and a queue of
//! tokens. It broadcasts, and has no fast path.

use super::{Policy, Side};
use std::collections::VecDeque;
use std::sync::{Condvar, Mutex};

#[derive(Default)]
pub struct PlainMonitor {
    state: Mutex<State>,
    /// Indexed by side.
    granted: [Condvar; 2],
}

#[derive(Default)]
struct State {
    holders: usize,
    side: Side,
    queue: VecDeque<Side>,
    /// How many tokens have left the queue.
    served: usize,
}

impl PlainMonitor {
    /// `asleep` is how many of the queue's tokens belong to other threads.
    fn grant(&self, state: &mut State, asleep: usize) {
        let before: usize = state.served;
        while let Some(&side) = state.queue.front()
            && (state.holders == 0 || (side, state.side) == (Side::Reader, Side::Reader))
        {
            state.queue.pop_front();
            state.side = side;
            state.holders += 1;
            state.served += 1;
        }
        if state.served > before && asleep > 0 {
            self.granted[state.side as usize].notify_all();
        }
    }
}

impl Policy for PlainMonitor {
    const NAME: &'static str = "plain monitor";

    fn enter(&self, side: Side) {
        let mut state = self.state.lock().unwrap();
        let ahead: usize = state.queue.len();
        let number: usize = state.served + ahead;
        state.queue.push_back(side);
        self.grant(&mut state, ahead);
        drop(
            self.granted[side as usize]
                .wait_while(state, |state| state.served <= number)
                .unwrap(),
        );
    }

    fn leave(&self, _: Side) {
        let mut state = self.state.lock().unwrap();
        state.holders -= 1;
        let asleep: usize = state.queue.len();
        self.grant(&mut state, asleep);
    }
}
