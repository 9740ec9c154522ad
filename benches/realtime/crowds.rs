//! What a crowd of time-sharing waiters on `inherit` costs, at a usual size and at ten times that.

use fifo_rwlock::{Cancellation, MutexExt, Request, inherit::Mutex};
use std::hint::black_box;
use std::sync::{Barrier, OnceLock};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};
use support::linux::realtime::read_clock;
use support::threads::until;
use support::workload::table::{figure, row, show};
use support::workload::{is_timed, median, steps_in, work};

fn spawn<'scope>(scope: &'scope Scope<'scope, '_>, part: impl FnOnce() + Send + 'scope) {
    let builder = thread::Builder::new().stack_size(128 << 10);
    builder.spawn_scoped(scope, part).expect("a new thread");
}

/// The CPUs that the process's other threads keep busy while this one runs `meanwhile`.
fn cpus_used_beside(meanwhile: impl FnOnce()) -> f64 {
    let others = || {
        let own = read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
        read_clock(libc::CLOCK_PROCESS_CPUTIME_ID).saturating_sub(own)
    };
    let (start, before) = (Instant::now(), others());
    meanwhile();
    others()
        .saturating_sub(before)
        .div_duration_f64(start.elapsed())
}

fn second() -> Duration {
    Duration::from_millis(if is_timed() { 1000 } else { 1 })
}

/// Two cancellable waiters wait for each of `locks`, which one busy thread holds. Returns the CPUs
/// that they use in their first second, and in their second.
fn cancellable_waiters(locks: usize) -> [f64; 2] {
    let (locks, shutdown) = (
        Vec::from_iter((0..locks).map(Mutex::new)),
        Cancellation::new(),
    );
    let (request, steps) = (Request::new().cancel_on(&shutdown), steps_in(second()));
    let start = Barrier::new(2 * locks.len() + 1);
    thread::scope(|scope| {
        let _held = Vec::from_iter(locks.iter().map(Mutex::lock));
        for lock in locks.iter().chain(&locks) {
            spawn(scope, || drop((start.wait(), lock.lock_with(request))));
        }
        start.wait();
        let used = [(); 2].map(|()| cpus_used_beside(|| _ = black_box(work(black_box(3), steps))));
        shutdown.cancel();
        used
    })
}

/// Returns the CPUs that `waiters` use while they wait for one mutex, and then the milliseconds from
/// its release until the last has had it.
fn long_queue(waiters: usize) -> [f64; 2] {
    let (lock, drained) = (Mutex::new(waiters), OnceLock::new());
    let take_a_turn = || {
        let mut left = lock.lock();
        *left -= 1;
        if *left == 0 {
            drained.get_or_init(Instant::now);
        }
        drop(left);
        // A thread's exit would take longer than its turn.
        drained.wait();
    };
    thread::scope(|scope| {
        let held = lock.lock();
        (0..waiters).for_each(|_| spawn(scope, take_a_turn));
        until(|| lock.waiting() == waiters);
        let idle = cpus_used_beside(|| thread::sleep(second() / 5));
        let released = Instant::now();
        drop(held);
        [idle, (*drained.wait() - released).as_secs_f64() * 1e3]
    })
}

pub fn measure() {
    let sizes = |usual: usize| {
        if is_timed() {
            [usual, 10 * usual]
        } else {
            [2, 3]
        }
    };
    let mut rows = vec![row("Waiters", ["first second", "next second"])];
    for locks in sizes(100) {
        rows.push(row(2 * locks, cancellable_waiters(locks).map(figure)));
    }
    show("CPUs that idle cancellable waiters use", &rows);

    let mut rows = vec![row("Waiters", ["CPUs while they wait", "ms to drain"])];
    for waiters in sizes(250) {
        let rounds = [(); 5].map(|()| long_queue(waiters));
        let medians = [0, 1].map(|column| median(rounds.map(|round| round[column])));
        rows.push(row(waiters, medians.map(figure)));
    }
    show("A long queue on one mutex", &rows);
}
