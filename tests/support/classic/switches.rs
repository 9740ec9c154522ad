//! The three policies that are built from semaphores.

use super::semaphore::Semaphore;
use super::{Policy, Side};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The first one in takes a semaphore for the whole group, and the last one out gives it back.
#[derive(Default)]
struct Switch {
    mutex: Semaphore,
    inside: AtomicUsize,
}

impl Switch {
    fn enter(&self, room: &Semaphore) {
        self.mutex.wait();
        if self.inside.fetch_add(1, Relaxed) == 0 {
            room.wait();
        }
        self.mutex.signal();
    }

    fn leave(&self, room: &Semaphore) {
        self.mutex.wait();
        if self.inside.fetch_sub(1, Relaxed) == 1 {
            room.signal();
        }
        self.mutex.signal();
    }
}

/// Readers come in for as long as one is inside, so a writer can starve.
#[derive(Default)]
pub struct LightSwitch {
    readers: Switch,
    room: Semaphore,
}

impl Policy for LightSwitch {
    const NAME: &'static str = "light switch";

    fn enter(&self, side: Side) {
        match side {
            Side::Reader => self.readers.enter(&self.room),
            Side::Writer => self.room.wait(),
        }
    }

    fn leave(&self, side: Side) {
        match side {
            Side::Reader => self.readers.leave(&self.room),
            Side::Writer => self.room.signal(),
        }
    }
}

/// A light switch behind a turnstile. Readers pass through it, and a writer stands in it.
#[derive(Default)]
pub struct Turnstile {
    turnstile: Semaphore,
    room: LightSwitch,
}

impl Policy for Turnstile {
    const NAME: &'static str = "turnstile";

    fn enter(&self, side: Side) {
        self.turnstile.wait();
        self.room.enter(side);
        if side == Side::Reader {
            self.turnstile.signal();
        }
    }

    fn leave(&self, side: Side) {
        self.room.leave(side);
        if side == Side::Writer {
            self.turnstile.signal();
        }
    }
}

/// Writers have a switch of their own that shuts the readers' door, so a reader can starve.
#[derive(Default)]
pub struct WriterPriority {
    writers: Switch,
    /// Keeps all readers but one away from the door, so that a writer never queues behind them.
    lobby: Semaphore,
    door: Semaphore,
    room: LightSwitch,
}

impl Policy for WriterPriority {
    const NAME: &'static str = "writer priority";

    fn enter(&self, side: Side) {
        if side == Side::Writer {
            self.writers.enter(&self.door);
            return self.room.enter(side);
        }
        self.lobby.wait();
        self.door.wait();
        self.room.enter(side);
        self.door.signal();
        self.lobby.signal();
    }

    fn leave(&self, side: Side) {
        self.room.leave(side);
        if side == Side::Writer {
            self.writers.leave(&self.door);
        }
    }
}
