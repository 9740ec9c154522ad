//! Two benches: many readers or many writers, never both. Writers do not exclude each other.

use super::{Policy, Side};
use std::sync::{Condvar, Mutex};

#[derive(Default)]
pub struct TwoBenches {
    room: Mutex<Room>,
    bench_called: Condvar,
}

#[derive(Default)]
struct Room {
    side: Side,
    inside: usize,
    /// For each side, how many are on its bench, and how often that has been let in.
    seated: [usize; 2],
    calls: [u64; 2],
}

fn other(side: Side) -> Side {
    match side {
        Side::Reader => Side::Writer,
        Side::Writer => Side::Reader,
    }
}

impl Policy for TwoBenches {
    const NAME: &'static str = "two benches";

    fn enter(&self, side: Side) {
        let mut room = self.room.lock().unwrap();
        if (room.inside == 0 || room.side == side) && room.seated[other(side) as usize] == 0 {
            room.side = side;
            room.inside += 1;
            return;
        }
        room.seated[side as usize] += 1;
        let call: u64 = room.calls[side as usize];
        drop(
            self.bench_called
                .wait_while(room, |room| room.calls[side as usize] == call)
                .unwrap(),
        );
    }

    fn leave(&self, side: Side) {
        let mut room = self.room.lock().unwrap();
        room.inside -= 1;
        if room.inside == 0 {
            room.side = other(side);
            room.inside = std::mem::take(&mut room.seated[other(side) as usize]);
            room.calls[other(side) as usize] += 1;
            self.bench_called.notify_all();
        }
    }
}
