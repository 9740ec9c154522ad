//! Workers that are waiting for a lock stop at shutdown, although its holder is still busy.
//!
//! A loop of short timeouts would give up its place in the queue each time, and could starve. A
//! request that names a `Cancellation` keeps its place until it is granted or cancelled.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::{Cancellation, Error, Mutex, MutexExt, Request};
use std::thread;
use std::time::Duration;

const WORKERS: usize = 4;

/// Writes to the journal until shutdown, and returns how many entries it wrote.
fn work(id: usize, journal: &Mutex<Vec<usize>>, shutdown: &Cancellation) -> usize {
    let until_shutdown = Request::new().cancel_on(shutdown);
    let mut written = 0;
    loop {
        match journal.lock_with(until_shutdown) {
            Ok(mut journal) => journal.push(id),
            // This also ends a worker that was not waiting: its next request fails at once.
            Err(Error::Cancelled) => return written,
            Err(error) => panic!("worker {id}: {error}"),
        }
        written += 1;
        thread::sleep(Duration::from_millis(1));
    }
}

fn main() {
    let (journal, shutdown) = (&Mutex::new(Vec::new()), &Cancellation::new());
    thread::scope(|scope| {
        let start = |id| scope.spawn(move || work(id, journal, shutdown));
        let workers = Vec::from_iter((0..WORKERS).map(start));
        thread::sleep(Duration::from_millis(20));

        // A long backup takes the journal, and every worker ends up waiting for it.
        let backup = journal.lock();
        while journal.waiting() < WORKERS {
            thread::yield_now();
        }
        println!("During the backup: {}", journal.snapshot());

        shutdown.cancel();
        let written: usize = workers.into_iter().map(|w| w.join().unwrap()).sum();
        println!("After the shutdown: {}", journal.snapshot());
        assert_eq!(written, backup.len(), "an entry was lost");
        println!("All {WORKERS} workers stopped before the backup ended, with {written} entries.");
    });
}
