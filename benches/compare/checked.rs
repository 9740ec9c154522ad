//! What the checks of `checked::Mutex` cost, and how that cost grows with the threads, the locks
//! and the inversions.

use crate::target::Bound::{AtMost, Free};
use crate::target::{Case, Target, Trial};
use fifo_rwlock::checked::{Mutex, RwLock, inversions};
use fifo_rwlock::{MutexExt, RwLockExt};
use std::hint::black_box;
use std::io::{Read, Write};
use std::sync::Barrier;
use std::thread;
use std::time::Instant;
use support::linux::child::fork;
use support::workload::is_timed;

/// Under `cargo test` the counts are small.
fn scaled(count: usize) -> usize {
    if is_timed() { count } else { count / 1000 }
}

/// The nanoseconds that each of many calls takes.
fn time_each(mut call: impl FnMut()) -> f64 {
    let (count, start) = (scaled(100_000), Instant::now());
    (0..count).for_each(|_| call());
    start.elapsed().as_secs_f64() * 1e9 / count as f64
}

fn plain() -> f64 {
    let lock = fifo_rwlock::Mutex::new(());
    time_each(|| drop(black_box(&lock).lock()))
}

fn alone() -> f64 {
    let lock = Mutex::new(());
    time_each(|| drop(black_box(&lock).lock()))
}

fn nested() -> f64 {
    let outer = Mutex::new(());
    let _outer = outer.lock();
    alone()
}

/// The nanoseconds for each lock of a walk along `count` of them, and of dropping them afterwards.
fn hand_over_hand(count: usize, backwards: bool) -> f64 {
    let mut locks = mutexes(scaled(count));
    // To the checks, a lock is created at its first use.
    locks.iter().for_each(|lock| drop(lock.lock()));
    if backwards {
        locks.reverse();
    }
    let start = Instant::now();
    // Each guard is dropped once the next lock has been taken.
    drop(locks.iter().map(Mutex::lock).reduce(|_, next| next));
    drop(locks);
    let elapsed = start.elapsed();
    assert_eq!(inversions(), []);
    elapsed.as_secs_f64() * 1e9 / scaled(count) as f64
}

/// The bytes that are allocated now.
#[cfg(target_env = "gnu")]
fn heap_in_use() -> f64 {
    // SAFETY: the call has no arguments.
    let heap = unsafe { libc::mallinfo2() };
    (heap.uordblks + heap.hblkhd) as f64
}

/// Other C libraries do not say, and no target then reads the figure.
#[cfg(not(target_env = "gnu"))]
fn heap_in_use() -> f64 {
    f64::NAN
}

/// By how many bytes the heap grows while a million locks are made, nested under one, and dropped.
#[cfg(target_env = "gnu")]
fn heap_growth() -> f64 {
    let (lasting, before) = (Mutex::new(()), heap_in_use());
    for _ in 0..scaled(1_000_000) {
        drop((lasting.lock(), Mutex::new(()).lock()));
    }
    heap_in_use() - before
}

/// What a job cost.
struct Cost {
    milliseconds: f64,
    /// The growth of the heap when the job was at its largest, where that can be measured.
    kilobytes: f64,
}

/// Measures a job from `Meter::start`.
struct Meter {
    start: Instant,
    heap: f64,
}

impl Meter {
    fn start() -> Self {
        let heap = heap_in_use();
        let start = Instant::now();
        Self { start, heap }
    }

    fn read(&self) -> Cost {
        Cost {
            milliseconds: self.start.elapsed().as_secs_f64() * 1e3,
            kilobytes: (heap_in_use() - self.heap) / 1e3,
        }
    }
}

/// Starts `count` threads in turn while `gate` is held. Thread `n` takes `hold(n)`, and then waits in
/// `ask(n)`. Once `waiting` has counted them all, the gate is released and they finish.
fn queue_up<G>(
    count: usize,
    gate: &Mutex<()>,
    hold: impl Fn(usize) -> G + Sync,
    ask: impl Fn(usize) + Sync,
    waiting: impl Fn() -> usize,
) -> Cost {
    let (meter, started) = (Meter::start(), Barrier::new(2));
    let work = &|n| {
        let _held = hold(n);
        started.wait();
        ask(n);
    };
    let when_all_wait = thread::scope(|scope| {
        let _closed = gate.lock();
        for n in 0..count {
            let builder = thread::Builder::new().stack_size(64 << 10);
            builder.spawn_scoped(scope, move || work(n)).unwrap();
            started.wait();
        }
        while waiting() < count {
            thread::yield_now();
        }
        meter.read()
    });
    Cost {
        kilobytes: when_all_wait.kilobytes,
        ..meter.read()
    }
}

fn queue_holding_nothing(threads: usize) -> Cost {
    let gate = Mutex::new(());
    queue_up(
        threads,
        &gate,
        |_| (),
        |_| drop(gate.lock()),
        || gate.waiting(),
    )
}

/// The second thread asks to write what the others are reading, so each of their requests for the
/// mutex needs a search for a cycle.
fn queue_of_awaited_readers(threads: usize) -> Cost {
    let (gate, shared) = (Mutex::new(()), RwLock::new(()));
    let hold = |n| (n != 1).then(|| shared.read_expedited());
    let ask = |n| match n {
        1 => drop(shared.write()),
        _ => drop(gate.lock()),
    };
    queue_up(threads, &gate, hold, ask, || {
        gate.waiting() + shared.waiting()
    })
}

/// Each thread holds a lock of its own, and waits for that of the thread before it.
fn chain_of_waiters(threads: usize) -> Cost {
    let locks = mutexes(threads + 1);
    let hold = |n: usize| locks[n + 1].lock();
    let ask = |n: usize| drop(locks[n].lock());
    let waiting = || locks.iter().map(MutexExt::waiting).sum();
    queue_up(threads, &locks[0], hold, ask, waiting)
}

fn mutexes(count: usize) -> Vec<Mutex<()>> {
    Vec::from_iter((0..count).map(|_| Mutex::new(())))
}

fn nest(outer: &Mutex<()>, inner: &Mutex<()>) {
    drop((outer.lock(), inner.lock()));
}

/// One lock is taken both before and after each of the others.
fn inversions_with_one_lock(count: usize) -> Cost {
    let (hub, others, meter) = (Mutex::new(()), mutexes(count), Meter::start());
    for other in &others {
        nest(&hub, other);
        nest(other, &hub);
    }
    meter.read()
}

/// The locks are ordered in a chain, and then each is taken before the first. So the cycles are
/// longer, as well as more, when there are more locks.
fn long_cycles(count: usize) -> Cost {
    let (locks, meter) = (mutexes(count + 1), Meter::start());
    locks.windows(2).for_each(|pair| nest(&pair[0], &pair[1]));
    locks[1..].iter().for_each(|lock| nest(lock, &locks[0]));
    meter.read()
}

/// Runs `job` in a child process, whose list of inversions and whose tables start as this one's are.
fn in_new_process(job: impl FnOnce() -> f64) -> f64 {
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    fork(job, move |job| {
        writer.write_all(&job().to_ne_bytes()).unwrap()
    });
    let mut figure = [0; 8];
    reader.read_exact(&mut figure).unwrap();
    f64::from_ne_bytes(figure)
}

/// The time and the memory of `job` with ten times `size`, against those with `size`.
fn tenfold(what: &str, size: usize, job: fn(usize) -> Cost) -> Vec<Target> {
    let size = if is_timed() { size } else { 2 };
    let target = |unit: &str, figure: fn(Cost) -> f64| {
        let trial = |size| Trial::new(size, move || in_new_process(|| figure(job(size))));
        Target::new(
            format!("{what}, {unit}"),
            [10 * size, size].map(trial),
            AtMost(20.0),
        )
    };
    let mut targets = vec![target("ms", |cost| cost.milliseconds).rounds(5)];
    if cfg!(target_env = "gnu") {
        targets.push(target("kB", |cost| cost.kilobytes).rounds(1));
    }
    targets
}

pub fn targets() -> Vec<Target> {
    let alone = || Trial::new("checked, nothing held", alone);
    let what = "lock and unlock, ns";
    // These come first, so that no other target has grown the tables of the checks.
    let growth = [
        tenfold("threads in one queue", 250, queue_holding_nothing),
        tenfold(
            "awaited readers in one queue",
            250,
            queue_of_awaited_readers,
        ),
        tenfold("threads in a chain", 250, chain_of_waiters),
        tenfold("inversions with one lock", 200, inversions_with_one_lock),
        tenfold("locks in long cycles", 200, long_cycles),
    ];
    let mut targets = Vec::from_iter(growth.into_iter().flatten());
    targets.extend([
        Target::new(what, [alone(), Trial::new("plain", plain)], Free).rounds(21),
        Target::new(
            what,
            [Trial::new("checked, in a known order", nested), alone()],
            AtMost(2.0),
        )
        .rounds(21),
    ]);
    for (order, backwards) in [("oldest first", false), ("newest first", true)] {
        let walk = |count| {
            Trial::new(format!("{count} locks"), move || {
                hand_over_hand(count, backwards)
            })
        };
        // Quadratic time would give a ratio of 10.
        let what = format!("hand over hand, {order}, ns a lock");
        targets.push(Target::new(what, [walk(100_000), walk(10_000)], AtMost(2.0)).rounds(5));
    }
    // The limit is a twentieth of a byte for each lock, which leaves room for a thread's caches.
    #[cfg(target_env = "gnu")]
    targets.push(crate::target::limit(
        "a million short-lived locks under one, bytes",
        Trial::new("checked", heap_growth),
        50_000.0,
    ));
    let picked = |target: Target| target.picked_by([Case::Checked]);
    targets.into_iter().map(picked).collect()
}
