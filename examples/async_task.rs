//! An async task takes a lock that it shares with ordinary threads, without blocking its worker.
//!
//! The request waits on tokio's blocking pool, where it keeps its place in the queue. If the future
//! is dropped, as by a timeout or `select!`, the request is cancelled and leaves the queue.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE` and
//! `cargo add tokio --features rt,time`.

use fifo_rwlock::{Cancellation, Request, RwLock, RwLockExt};
use std::sync::Arc;
use std::thread;
use std::time::Duration;
use tokio::runtime::{Builder, Runtime};
use tokio::task::{JoinError, spawn_blocking};
use tokio::time::timeout;

/// Runs `section` under a write guard, on tokio's blocking pool.
///
/// Dropping the future cancels the request. If it has been granted by then, `section` still runs to
/// its end, and its result is dropped. The error says that `section` panicked, or that the runtime
/// shut down before it could start.
async fn write_async<T, R>(
    lock: &Arc<RwLock<T>>,
    section: impl FnOnce(&mut T) -> R + Send + 'static,
) -> Result<R, JoinError>
where
    T: Send + Sync + 'static,
    R: Send + 'static,
{
    // This lives in the future, and dropping a `Cancellation` cancels it.
    let cancellation = Cancellation::new();
    let (lock, request) = (Arc::clone(lock), Request::new().cancel_on(&cancellation));
    let job = spawn_blocking(move || {
        lock.write_with(request)
            .map(|mut guard| section(&mut guard))
    });
    let result = job.await?;
    Ok(result.expect("only dropping this future cancels the request"))
}

fn runtime() -> Runtime {
    let runtime = Builder::new_current_thread().enable_time().build();
    runtime.expect("cannot start the runtime")
}

fn main() {
    let setpoint = Arc::new(RwLock::new(20));
    let runtime = runtime();

    // A control thread would hold this. Here the main thread does, outside the runtime.
    let controlling = setpoint.read();
    let impatient = async {
        let change = write_async(&setpoint, |value| *value = 99);
        timeout(Duration::from_millis(20), change).await
    };
    assert!(runtime.block_on(impatient).is_err());
    while setpoint.waiting() > 0 {
        thread::yield_now();
    }
    println!("After the timeout: {}", setpoint.snapshot());
    drop(controlling);

    let before = runtime.block_on(write_async(&setpoint, |value| std::mem::replace(value, 21)));
    println!(
        "The task changed {} to {}.",
        before.unwrap(),
        setpoint.read()
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::mpsc;
    use tokio::task::JoinHandle;

    type Log = Arc<RwLock<String>>;

    /// Runs `test` on a thread of its own, so that a hang is a failure.
    fn without_hanging(test: fn()) {
        let (report, passed) = mpsc::channel();
        thread::spawn(move || {
            test();
            report.send(())
        });
        let passed = passed.recv_timeout(Duration::from_secs(60));
        passed.expect("the test panicked or hung");
    }

    /// Runs the runtime's tasks until `count` requests wait.
    fn run_until_waiting(runtime: &Runtime, log: &Log, count: usize) {
        while log.waiting() != count {
            runtime.block_on(tokio::task::yield_now());
            thread::yield_now();
        }
    }

    /// Starts a task that adds `name` to the log, which is held, and lets it take its place.
    fn queue(runtime: &Runtime, log: &Log, name: char) -> JoinHandle<()> {
        let (before, shared) = (log.waiting(), Arc::clone(log));
        let push = move |log: &mut String| log.push(name);
        let task = runtime.spawn(async move { write_async(&shared, push).await.unwrap() });
        run_until_waiting(runtime, log, before + 1);
        task
    }

    #[test]
    fn a_dropped_future_leaves_nothing_in_the_queue_and_the_others_keep_their_order() {
        without_hanging(|| {
            let (runtime, log) = (runtime(), Log::default());
            let held = log.write();
            let [first, dropped, last] = ['A', 'B', 'C'].map(|name| queue(&runtime, &log, name));
            dropped.abort();
            run_until_waiting(&runtime, &log, 2);
            drop(held);
            runtime.block_on(first).unwrap();
            runtime.block_on(last).unwrap();
            assert_eq!(log.snapshot().to_string(), "free");
            assert_eq!(*log.read(), "AC");
        });
    }

    /// Dropping a runtime waits for every job that is running on its blocking pool.
    #[test]
    fn the_runtime_shuts_down_while_a_request_waits() {
        without_hanging(|| {
            let (runtime, log) = (runtime(), Log::default());
            let held = log.write();
            let _task = queue(&runtime, &log, 'A');
            drop(runtime);
            assert_eq!(log.waiting(), 0);
            drop(held);
            assert_eq!(*log.read(), "");
        });
    }

    #[test]
    fn a_future_that_is_dropped_before_its_job_starts_changes_nothing() {
        without_hanging(|| {
            let mut builder = Builder::new_current_thread();
            let runtime = builder.enable_time().max_blocking_threads(1).build();
            let (runtime, busy, free) = (runtime.unwrap(), Log::default(), Log::default());
            let held = busy.write();
            let _occupant = queue(&runtime, &busy, 'A');
            let push = write_async(&free, |log| log.push('B'));
            let hasty = async { timeout(Duration::ZERO, push).await };
            assert!(runtime.block_on(hasty).is_err());
            drop(held);
            // The pool's one thread takes its jobs in order.
            let copy = runtime.block_on(write_async(&free, |log| log.clone()));
            assert_eq!(copy.unwrap(), "");
        });
    }
}
