//! A pool of workers stops at shutdown, wherever each of them is waiting.
//!
//! An idle worker waits on a `Condvar`, and a busy one may wait for a lock. Both waits name one
//! `Cancellation`. A loop of short timeouts would give up its place in the queue each time, and
//! could starve. A cancellable request keeps its place until it is granted or cancelled.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::{Cancellation, Condvar, CondvarExt, Error, Mutex, MutexExt, Request};
use std::collections::VecDeque;
use std::thread;

const WORKERS: usize = 4;

#[derive(Default)]
struct Pool {
    jobs: Mutex<VecDeque<u32>>,
    posted: Condvar,
    journal: Mutex<Vec<u32>>,
    shutdown: Cancellation,
}

impl Pool {
    fn post(&self, job: u32) {
        self.jobs.lock().push_back(job);
        self.posted.notify_one();
    }

    fn next_job(&self, request: Request) -> Result<Option<u32>, Error> {
        let mut jobs = self.jobs.lock_with(request)?;
        (self.posted).wait_while_with(&mut jobs, |jobs| jobs.is_empty(), request)?;
        Ok(jobs.pop_front())
    }

    /// Writes jobs to the journal until shutdown. Returns the job that it had to abandon, if any.
    fn work(&self) -> Option<u32> {
        let until_shutdown = Request::new().cancel_on(&self.shutdown);
        while let Ok(Some(job)) = self.next_job(until_shutdown) {
            match self.journal.lock_with(until_shutdown) {
                Ok(mut journal) => journal.push(job),
                Err(_) => return Some(job),
            }
        }
        None
    }
}

fn wait_until(is_done: impl Fn() -> bool) {
    while !is_done() {
        thread::yield_now();
    }
}

fn main() {
    let pool = Pool::default();
    thread::scope(|scope| {
        let workers = [(); WORKERS].map(|()| scope.spawn(|| pool.work()));
        (1..=10).for_each(|job| pool.post(job));
        wait_until(|| pool.journal.lock().len() == 10);

        // A long backup takes the journal. Two workers end up waiting for it, and two stay idle.
        let backup = pool.journal.lock();
        (11..=12).for_each(|job| pool.post(job));
        wait_until(|| pool.journal.waiting() == 2);
        println!("During the backup: {}", pool.journal.snapshot());

        pool.shutdown.cancel();
        let mut abandoned = Vec::from_iter(workers.into_iter().filter_map(|w| w.join().unwrap()));
        abandoned.sort_unstable();
        println!("After the shutdown: {}", pool.journal.snapshot());
        println!(
            "All {WORKERS} workers stopped before the backup ended: {} jobs done, {abandoned:?} abandoned.",
            backup.len()
        );
    });
}
