//! The three-thread priority inversion, on one CPU.

use super::contender::{CEILING, Contender};
use super::linux::realtime::{Scheduling, compute_for, compute_until, direct};
use super::threads::until;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const LOW: u32 = 10;
const MEDIUM: u32 = 20;
const HIGH: u32 = CEILING as u32;

pub struct Inversion {
    /// From when the high thread became ready to ask, which under a ceiling precedes its running.
    pub high_waited: Duration,
    pub high_waited_for_medium: bool,
}

/// Starts a thread that does `work` at `priority` once it is unparked.
fn cast<T: Send + 'static>(
    priority: u32,
    work: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let ready: Arc<AtomicBool> = Arc::default();
    let told: Arc<AtomicBool> = Arc::clone(&ready);
    let thread = thread::spawn(move || {
        Scheduling::fifo(priority).apply();
        told.store(true, SeqCst);
        thread::park();
        work()
    });
    until(|| ready.load(SeqCst));
    thread
}

/// Low holds the lock, with `section` of work left when high asks. Medium, which never uses the
/// lock, computes for `distraction`.
pub fn stage<L: Contender>(section: Duration, distraction: Duration) -> Inversion {
    #[derive(Default)]
    struct Shared<L> {
        lock: L,
        held: AtomicBool,
        asked: OnceLock<Instant>,
        medium_done: AtomicBool,
    }

    direct(|| {
        let shared: Arc<Shared<L>> = Arc::default();
        let [a, b, c] = [(); 3].map(|()| Arc::clone(&shared));
        let low = cast(LOW, move || {
            a.lock.writing(|_| {
                a.held.store(true, SeqCst);
                compute_until(Duration::from_secs(5), || a.asked.get().is_some());
                compute_for(section);
            });
        });
        let medium = cast(MEDIUM, move || {
            compute_until(distraction, || false);
            b.medium_done.store(true, SeqCst);
        });
        let high = cast(HIGH, move || {
            c.lock.reading(|_| Inversion {
                high_waited: c.asked.wait().elapsed(),
                high_waited_for_medium: c.medium_done.load(SeqCst),
            })
        });
        low.thread().unpark();
        until(|| shared.held.load(SeqCst));
        shared.asked.get_or_init(Instant::now);
        high.thread().unpark();
        medium.thread().unpark();
        [low, medium]
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        high.join().unwrap()
    })
}
