//! The median and the longest wait of an urgent thread, with every thread on one CPU.
//!
//! On a real machine the maxima include its stalls. `tools/guest worst-cases` runs this where the
//! clock counts instructions, and a microsecond is a thousand of them.

use fifo_rwlock::Access::{self, Read, Write};
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};
use support::contender::{Contender, Ours, OursInheriting};
use support::linux::inheriting::InheritingMutex;
use support::linux::realtime::{Scheduling, direct};
use support::linux::worker::Worker;
use support::script::Step;
use support::workload::table::{median_and_maximum, row, show};
use support::workload::{is_timed, steps_in, work};

const LOW: u32 = 10;
const MEDIUM: Scheduling = Scheduling::fifo(50);
const URGENT: Scheduling = Scheduling::fifo(80);

/// The section of each thread in a queue, and the medium thread's work meanwhile.
const SECTION: Duration = Duration::from_micros(100);
const LOAD: Duration = Duration::from_micros(1000);

/// The same where threads ask at random.
const SHORT_SECTION: Duration = Duration::from_micros(20);
const SHORT_LOAD: Duration = Duration::from_micros(300);

/// Computes for `time` without reading a clock, so that an interrupt adds to the wait.
fn compute(time: Duration) -> impl Fn() + Copy {
    let steps = steps_in(time);
    move || _ = black_box(work(black_box(3), steps))
}

fn tries(count: usize) -> usize {
    if is_timed() { count } else { 1 }
}

/// The threads of `behind_a_queue`. The first of `low` holds the lock.
struct Cast {
    low: Vec<Worker>,
    medium: Worker,
    urgent: Worker,
}

/// One try of `behind_a_queue`.
#[derive(Default)]
struct Try<L> {
    lock: L,
    asked: OnceLock<Instant>,
    first_release: OnceLock<Instant>,
    granted: OnceLock<Instant>,
}

fn hold<R>(lock: &impl Contender, access: Access, section: impl FnOnce() -> R) -> R {
    match access {
        Read => lock.reading(|_| section()),
        _ => lock.writing(|_| section()),
    }
}

/// A low thread takes the lock and lets the other low threads queue, or read beside it. The medium
/// thread pre-empts it before it has begun its section, and the urgent thread then asks to write.
fn play<L: Contender>(cast: &Arc<Cast>, access: Access) -> Arc<Try<L>> {
    let (section, step) = (compute(SECTION), compute(LOAD / 100));
    let shared = Arc::<Try<L>>::default();
    let [for_holder, for_medium, for_urgent] = [(); 3].map(|()| Arc::clone(&shared));
    let [holders_cast, mediums_cast] = [(); 2].map(|()| Arc::clone(cast));
    let ask = move || {
        let asked = Instant::now();
        let granted = for_urgent.lock.writing(|_| Instant::now());
        for_urgent.asked.get_or_init(|| asked);
        for_urgent.granted.get_or_init(|| granted);
    };
    let load = move || {
        mediums_cast.urgent.begin(ask);
        let steps = (0..100).take_while(|_| for_medium.granted.get().is_none());
        steps.for_each(|_| step());
    };
    cast.low[0].begin(move || {
        let released = hold(&for_holder.lock, access, || {
            for waiter in &holders_cast.low[1..] {
                let shared = Arc::clone(&for_holder);
                let in_turn = move || {
                    if access == Read {
                        thread::yield_now();
                    }
                    section();
                };
                waiter.begin(move || hold(&shared.lock, access, in_turn));
            }
            // The waiters have this thread's priority, so each runs until it sleeps in the queue, or
            // yields with its read.
            thread::yield_now();
            holders_cast.medium.begin(load);
            section();
            Instant::now()
        });
        for_holder.first_release.get_or_init(|| released);
    });
    shared.granted.wait();
    let everyone = cast.low.iter().chain([&cast.medium, &cast.urgent]);
    everyone.for_each(Worker::finish);
    shared
}

/// The tries of an urgent writer that finds `ahead` low threads: readers that all hold the lock, or
/// writers of which one does.
fn behind_a_queue<L: Contender>(ahead: u32, access: Access) -> Vec<Arc<Try<L>>> {
    direct(|| {
        let cast = Arc::new(Cast {
            low: Vec::from_iter((0..ahead).map(|_| Worker::start(Scheduling::fifo(LOW)))),
            medium: Worker::start(MEDIUM),
            urgent: Worker::start(URGENT),
        });
        let once = |_| {
            // The rest keeps the threads clear of throttling. Its length varies, so that the
            // scheduler's tick meets every part of a try.
            thread::sleep(SECTION * ahead / 4 + Duration::from_nanos(fastrand::u64(..100_000)));
            play(&cast, access)
        };
        fastrand::seed(1);
        // The first try takes the page faults.
        once(0);
        (0..tries(2000 / ahead as usize)).map(once).collect()
    })
}

/// How long an urgent thread waits among three low ones with the same `access` and a medium load,
/// which all wake at random.
fn at_random<L: Contender>(access: Access, expedited: bool) -> Vec<Duration> {
    let (section, load) = (compute(SHORT_SECTION), compute(SHORT_LOAD));
    let (lock, is_over) = (&L::default(), &AtomicBool::new(false));
    let rest = |most: u64| thread::sleep(Duration::from_nanos(fastrand::u64(..most * 1000)));
    let repeat = |scheduling: Scheduling, longest_rest, action: &dyn Fn()| {
        scheduling.apply();
        fastrand::seed(scheduling.priority.into());
        while !is_over.load(SeqCst) {
            rest(longest_rest);
            action();
        }
    };
    let step = Step {
        access,
        number: 1,
        expedited,
    };
    let ask = |_| {
        rest(400);
        let (asked, mut waited) = (Instant::now(), Duration::ZERO);
        lock.holding(step, || waited = asked.elapsed());
        waited
    };
    direct(|| {
        thread::scope(|scope| {
            for priority in LOW..LOW + 3 {
                let once = move || hold(lock, access, section);
                scope.spawn(move || repeat(Scheduling::fifo(priority), 200, &once));
            }
            scope.spawn(move || repeat(MEDIUM, 2000, &load));
            URGENT.apply();
            fastrand::seed(1);
            // The first tries meet the other threads' start-up, and take the page faults.
            (0..tries(200)).for_each(|index| _ = ask(index));
            let waits = (0..tries(5000)).map(ask).collect();
            is_over.store(true, SeqCst);
            waits
        })
    })
}

/// One lock's cell for each row. Only `inherit` has `long_queues`: glibc's mutex lets the urgent
/// thread skip a queue, and with the plain lock the medium load hides the hand-offs.
fn column<L: Contender>(long_queues: bool) -> Vec<(String, String)> {
    let since = |start: &OnceLock<Instant>, one: &Try<L>| *one.granted.wait() - *start.wait();
    let each_ahead = |ahead, all: Vec<Arc<Try<L>>>| {
        let beyond = |one: &Arc<Try<L>>| since(&one.asked, one).saturating_sub(SECTION * ahead);
        median_and_maximum(all.iter().map(|one| beyond(one) / ahead))
    };
    let alone = behind_a_queue::<L>(1, Write);
    let hand_offs = alone.iter().map(|one| since(&one.first_release, one));
    let mut cells = vec![
        (
            "From a release to the grant".into(),
            median_and_maximum(hand_offs),
        ),
        ("Beyond one section".into(), each_ahead(1, alone)),
    ];
    for (who, access, counts) in [
        ("writers", Write, [2, 4, 16, 64]),
        ("readers", Read, [2, 4, 16, 32]),
    ] {
        for ahead in counts {
            let cell = long_queues.then(|| each_ahead(ahead, behind_a_queue(ahead, access)));
            let name = format!("Beyond each of {ahead} {who}' sections");
            cells.push((name, cell.unwrap_or_default()));
        }
    }
    for (name, access, expedited) in [
        ("At random, ordinary", Write, false),
        ("At random, expedited", Write, true),
        ("At random, a reader among readers", Read, false),
    ] {
        let waits = at_random::<L>(access, expedited);
        cells.push((name.into(), median_and_maximum(waits)));
    }
    cells
}

pub fn measure() {
    let columns = [
        column::<OursInheriting>(true),
        column::<InheritingMutex>(false),
        column::<Ours>(false),
    ];
    let mut rows = vec![row("", ["inherit", "glibc", "plain"])];
    for (index, (name, _)) in columns[0].iter().enumerate() {
        rows.push(row(name, columns.iter().map(|cells| &cells[index].1)));
    }
    show("An urgent thread's wait in µs: median / maximum", &rows);
}
