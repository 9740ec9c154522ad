//! Each crate's locks under contention.

use prometheus::{IntCounterVec, Opts, Registry};
use serial_test::serial;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;
use tokio::sync::{Mutex, mpsc, watch};

const THREADS: usize = 8;
const ROUNDS: usize = 200;

/// Calls `work` with the number of each round, on each of `threads` threads.
fn contend(threads: usize, work: impl Fn(usize) + Sync) {
    thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| (0..ROUNDS).for_each(&work));
        }
    });
}

#[test]
fn tokio_runs_tasks_timers_channels_and_blocking_calls() {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.worker_threads(4).enable_time().build().unwrap();
    let total = Arc::new(Mutex::new(0));
    let (start, started) = watch::channel(false);
    let (sender, mut receiver) = mpsc::channel(4);
    for task in 0..ROUNDS {
        let (total, mut started, sender) = (Arc::clone(&total), started.clone(), sender.clone());
        runtime.spawn(async move {
            started.wait_for(|started| *started).await.unwrap();
            tokio::time::sleep(Duration::from_millis(task as u64 % 3)).await;
            let doubled = tokio::task::spawn_blocking(move || 2 * task).await.unwrap();
            *total.lock().await += doubled;
            sender.send(task).await.unwrap();
        });
    }
    drop(sender);
    start.send(true).unwrap();
    let mut ended = Vec::from_iter(std::iter::from_fn(|| receiver.blocking_recv()));
    ended.sort_unstable();
    assert_eq!(ended, Vec::from_iter(0..ROUNDS));
    assert_eq!(*total.blocking_lock(), ROUNDS * (ROUNDS - 1));
}

/// Makes connections that count their uses.
struct Counters;

impl r2d2::ManageConnection for Counters {
    type Connection = usize;
    type Error = Infallible;

    fn connect(&self) -> Result<usize, Infallible> {
        Ok(0)
    }

    fn is_valid(&self, _: &mut usize) -> Result<(), Infallible> {
        Ok(())
    }

    fn has_broken(&self, _: &mut usize) -> bool {
        false
    }
}

#[test]
fn r2d2_shares_two_connections_and_times_out_without_one() {
    let pool = r2d2::Pool::builder().max_size(2).build(Counters).unwrap();
    contend(THREADS, |_| {
        let mut uses = pool.get().unwrap();
        thread::yield_now();
        *uses += 1;
    });
    let (first, second) = (pool.get().unwrap(), pool.get().unwrap());
    assert_eq!(*first + *second, THREADS * ROUNDS);
    assert!(pool.get_timeout(Duration::from_millis(5)).is_err());
}

#[test]
fn prometheus_counts_while_it_is_gathered() {
    let registry = Registry::new();
    let hits = IntCounterVec::new(Opts::new("hits", "Hits by page."), &["page"]).unwrap();
    registry.register(Box::new(hits.clone())).unwrap();
    contend(THREADS, |round| {
        hits.with_label_values(&[(round % 10).to_string()]).inc();
        assert_eq!(registry.gather().len(), 1);
    });
    let families = registry.gather();
    let pages = families[0].get_metric().iter();
    let counts = Vec::from_iter(pages.map(|page| page.get_counter().get_value() as usize));
    assert_eq!(counts, [THREADS * ROUNDS / 10; 10]);
}

#[test]
fn serial_test_excludes_other_threads_and_lets_its_own_nest() {
    static CALLS: AtomicUsize = AtomicUsize::new(0);

    #[serial]
    fn outer() {
        let before = CALLS.load(SeqCst);
        thread::yield_now();
        inner();
        assert_eq!(CALLS.load(SeqCst), before + 1);
    }

    #[serial]
    fn inner() {
        CALLS.fetch_add(1, SeqCst);
    }

    // serial_test notifies before it releases, and recovers by a timeout of a second. So each thread
    // can add a second here, as it does with the real parking_lot.
    contend(3, |_| outer());
    assert_eq!(CALLS.load(SeqCst), 3 * ROUNDS);
}
