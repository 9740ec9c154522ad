//! Plays a script on real threads, and reports the order that they recorded.
//!
//! Each thread signs in once it holds the lock, and stays until it is dismissed. When every thread
//! is either signed in or waiting, those signed in are one batch: they all hold the lock at that
//! moment. They are dismissed, and the lock alone decides who comes next.

use super::contender::{Contender, Ours};
use super::script::{self, Step};
use super::threads::{Task, all_asleep, until};
use super::watchdog::Watchdog;
use std::sync::mpsc::{self, Sender};
use std::sync::{Mutex, OnceLock};
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

/// One thread's own record, as times since the start.
#[derive(Clone, Copy, Default)]
pub struct Times {
    pub asked: Duration,
    pub granted: Duration,
    pub released: Duration,
}

pub struct Performance {
    pub steps: Vec<Step>,
    pub times: Vec<Times>,
    /// Who held the lock together, in order, as indices into `steps`.
    pub batches: Vec<Vec<usize>>,
}

impl Performance {
    /// Such as `{R1 R2} W1`.
    pub fn order(&self) -> String {
        let show = |batch: &Vec<usize>| -> String {
            let names: Vec<String> = batch.iter().map(|&i| self.steps[i].to_string()).collect();
            match names.as_slice() {
                [alone] => alone.clone(),
                _ => format!("{{{}}}", names.join(" ")),
            }
        };
        self.batches.iter().map(show).collect::<Vec<_>>().join(" ")
    }

    /// How many requests saw a later one go first.
    pub fn overtaken(&self) -> usize {
        let mut latest: usize = 0;
        let mut overtaken: usize = 0;
        for batch in &self.batches {
            overtaken += batch.iter().filter(|&&index| index < latest).count();
            latest = batch.iter().copied().fold(latest, usize::max);
        }
        overtaken
    }
}

struct Player<'scope> {
    index: usize,
    dismiss: Sender<()>,
    thread: ScopedJoinHandle<'scope, Times>,
}

/// `beat` is a pause after each arrival, and a third of each hold, to make a timeline legible.
pub fn play<L: Contender>(steps: &[Step], beat: Duration) -> Performance {
    let (lock, start) = (&L::default(), Instant::now());
    let inside: &Mutex<Vec<usize>> = &Mutex::default();
    let tasks: &[OnceLock<Task>] = &vec![OnceLock::new(); steps.len()];
    let is_at_rest = |players: &[Player<'_>]| -> bool {
        let signed_in: usize = inside.lock().unwrap().len();
        let asleep = || -> bool {
            let started = players.iter().map(|p| tasks[p.index].get().cloned());
            let started: Option<Vec<Task>> = started.collect();
            started.is_some_and(|started: Vec<Task>| all_asleep(&started))
        };
        signed_in > 0 && (lock.queued()).map_or_else(asleep, |n| signed_in + n == players.len())
    };

    let mut times: Vec<Times> = vec![Times::default(); steps.len()];
    let mut batches: Vec<Vec<usize>> = Vec::new();
    thread::scope(|scope| {
        let mut players: Vec<Player<'_>> = Vec::new();
        for (index, &step) in steps.iter().enumerate() {
            let (dismiss, dismissed) = mpsc::channel::<()>();
            let thread = scope.spawn(move || -> Times {
                tasks[index].get_or_init(Task::current);
                let mut times = Times {
                    asked: start.elapsed(),
                    ..Times::default()
                };
                lock.holding(step, || {
                    times.granted = start.elapsed();
                    inside.lock().unwrap().push(index);
                    dismissed
                        .recv()
                        .expect_err("hanging up is the only message");
                    times.released = start.elapsed();
                });
                times
            });
            players.push(Player {
                index,
                dismiss,
                thread,
            });
            until(|| is_at_rest(&players));
            thread::sleep(beat);
        }
        while !players.is_empty() {
            until(|| is_at_rest(&players));
            thread::sleep(3 * beat);
            let mut batch: Vec<usize> = std::mem::take(&mut inside.lock().unwrap());
            batch.sort_unstable();
            for player in players.extract_if(.., |player| batch.contains(&player.index)) {
                drop(player.dismiss);
                times[player.index] = player.thread.join().expect("a player panicked");
            }
            batches.push(batch);
        }
    });
    Performance {
        steps: steps.to_vec(),
        times,
        batches,
    }
}

/// The order in which `L` grants `script`.
pub fn run_on<L: Contender>(script: &str) -> String {
    let _watchdog = Watchdog::new();
    play::<L>(&script::parse(script).unwrap(), Duration::ZERO).order()
}

pub fn run(script: &str) -> String {
    run_on::<Ours>(script)
}
