//! How late timeouts are, and that relays leave the urgent thread's wait as it is.

use std::sync::atomic::AtomicU64;
use std::time::Duration;
use support::contender::{Contender, OursInheriting};
use support::inversion;
use support::lateness::{Holder, PlainFutex, TimedLock, lateness};
use support::linux::inheriting::InheritingMutex;
use support::linux::realtime::cpus;
use support::workload::table::{figure, median_and_maximum, row, show};
use support::workload::{is_timed, median};

/// Timeouts in µs, and how many of each there are among 50 tries.
const MIX: [(u64, usize); 5] = [(100, 22), (300, 20), (1000, 5), (3000, 2), (10_000, 1)];

const VERY_LATE: Duration = Duration::from_millis(2);

const SCENES: [(Holder, bool); 6] = [
    (Holder::Running, false),
    (Holder::Running, true),
    (Holder::PreEmpted, false),
    (Holder::PreEmpted, true),
    (Holder::StartedByTheBoost, false),
    (Holder::StartedByTheBoost, true),
];

/// Each scene's tries.
type Tries = [Vec<Duration>; SCENES.len()];

const TRIES_IN_A_ROUND: usize = 250;

/// Adds a round of tries to each scene.
fn play_a_round<L: TimedLock>(all: &mut Tries) {
    let mix = MIX.map(|(micros, count)| vec![Duration::from_micros(micros); count]);
    let timeouts = if is_timed() {
        mix.concat().repeat(TRIES_IN_A_ROUND / 50)
    } else {
        mix[0][..2].to_vec()
    };
    for (tries, (holder, signalled)) in all.iter_mut().zip(SCENES) {
        tries.extend(lateness::<L>(holder, signalled, &timeouts));
    }
}

fn tail(tries: &[Duration]) -> String {
    let mut tries = tries.to_vec();
    tries.sort_unstable();
    let p99 = tries[tries.len() * 99 / 100].as_secs_f64() * 1e6;
    let very_late = tries.iter().filter(|&&late| late > VERY_LATE).count();
    format!("{}; {very_late} of {}", figure(p99), tries.len())
}

/// `inherit`, whose readers ask with a timeout that never comes.
#[derive(Default)]
struct Timed(OursInheriting);

impl Contender for Timed {
    const NAME: &'static str = "timed";

    fn reading<R>(&self, section: impl FnOnce(&AtomicU64) -> R) -> R {
        section(&self.0.try_read_for(Duration::from_secs(60)).unwrap())
    }

    fn writing<R>(&self, section: impl FnOnce(&AtomicU64) -> R) -> R {
        self.0.writing(section)
    }
}

/// The median wait in ms.
fn urgent_wait<L: Contender>() -> String {
    let [section, load] = [2, 34].map(Duration::from_millis);
    let once = |_| {
        std::thread::sleep(load / 4);
        let waited = inversion::stage::<L>(section, load).high_waited;
        waited.as_secs_f64() * 1e3
    };
    figure(median((0..if is_timed() { 21 } else { 1 }).map(once)))
}

/// Tries each scene `tries` times with relays and with a plain futex. The other two columns get a
/// fifth as many, since their late tries take long.
pub fn measure(tries: usize) {
    if cpus().len() < 2 || !cfg!(target_env = "gnu") {
        return eprintln!("The timeouts need two CPUs and glibc.");
    }
    let waits = |name| {
        row(
            name,
            [urgent_wait::<OursInheriting>(), urgent_wait::<Timed>()],
        )
    };
    let rounds = |tries: usize| {
        0..if is_timed() {
            tries.div_ceil(TRIES_IN_A_ROUND)
        } else {
            1
        }
    };
    let [mut relayed, mut futex, mut direct, mut glibc] = <[Tries; 4]>::default();
    for _ in rounds(tries.div_ceil(5)) {
        play_a_round::<OursInheriting>(&mut direct);
        play_a_round::<InheritingMutex>(&mut glibc);
    }
    let without_relays = waits("no relays");
    if let Err(error) = fifo_rwlock::inherit::start_relays(2) {
        return eprintln!("{error}");
    }
    for _ in rounds(tries) {
        play_a_round::<OursInheriting>(&mut relayed);
        play_a_round::<PlainFutex>(&mut futex);
    }

    let table = |title, cell: fn(&[Duration]) -> String| {
        let mut rows = vec![row(
            "holder",
            ["relays", "a plain futex", "no relays", "glibc"],
        )];
        for (scene, (holder, signalled)) in SCENES.into_iter().enumerate() {
            let name = format!("{holder:?}{}", if signalled { ", signals" } else { "" });
            let columns = [&relayed, &futex, &direct, &glibc];
            rows.push(row(name, columns.map(|all| cell(&all[scene]))));
        }
        show(title, &rows);
    };
    table(
        "A timeout's lateness: p99 in µs; tries over 2 ms late",
        tail,
    );
    table("A timeout's lateness in µs: median / maximum", |tries| {
        median_and_maximum(tries.iter().copied())
    });
    show(
        "The urgent wait behind a 2 ms section under a 34 ms medium load, in ms",
        &[
            row("", ["untimed", "timed"]),
            without_relays,
            waits("relays"),
        ],
    );
}
