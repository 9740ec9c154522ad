//! An urgent thread, a busy medium one that uses no lock, and the low ones in between.
//!
//! The director starts each thread, which runs until it sleeps: in a queue, or waiting for a cue.
//! The cues then make them all runnable at once, and the scheduler decides the rest.

use fifo_rwlock::{Access, Request};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use support::linux::realtime::{Scheduling, apart, compute_for, compute_until, cpus, direct, pin};
use support::linux::skip::skip;
use support::scene::{AnyLock, ask};
use support::stage::Stage;
use support::threads::{Task, until};

pub const LOW: Scheduling = Scheduling::fifo(10);
pub const MEDIUM: Scheduling = Scheduling::fifo(20);
pub const URGENT: Scheduling = Scheduling::fifo(30);

pub const SECTION: Duration = Duration::from_micros(200);

/// How long a busy thread waits to be overtaken. It is less than the kernel lets it starve others.
pub const LONG: Duration = Duration::from_millis(700);

/// The same, for a control that never overtakes it. Any of the scenarios fits in this many times.
const SHORT: Duration = Duration::from_millis(40);

/// A value that any thread can borrow. The process is about to end.
pub fn shared<T: Default>() -> &'static T {
    Box::leak(Box::default())
}

/// Giving one never blocks, which a channel does not promise.
#[derive(Default)]
pub struct Cue(OnceLock<()>);

impl Cue {
    pub fn give(&self) {
        self.0.get_or_init(|| ());
    }

    pub fn wait(&self) {
        self.0.wait();
    }

    pub fn is_given(&self) -> bool {
        self.0.get().is_some()
    }
}

/// The thread that sets a scenario up, at a priority above all of its threads.
pub struct Director {
    /// For the medium thread to compute, and for the urgent one to ask.
    pub start: &'static Cue,
    /// For the holders to finish.
    pub go: &'static Cue,
    /// From the urgent thread, that it has what it asked for.
    pub served: &'static Cue,
    threads: Stage,
}

impl Director {
    /// Runs `scenario` as the director, and then lets every thread finish.
    pub fn run<T: Send>(scenario: impl FnOnce(&mut Self) -> T + Send) -> T {
        direct(|| {
            let mut director = Self {
                start: shared(),
                go: shared(),
                served: shared(),
                threads: Stage::default(),
            };
            let result = scenario(&mut director);
            director.start.give();
            director.go.give();
            director.threads.join();
            result
        })
    }

    /// Starts a thread on the director's CPU, for a `part` that may never sleep.
    pub fn spawn(&mut self, own: Scheduling, part: impl FnOnce() + Send + 'static) {
        self.threads.spawn(running_as(own, part));
    }

    /// Starts a thread on the director's CPU, and returns once it sleeps in its `part`.
    pub fn spawn_asleep(&mut self, own: Scheduling, part: impl FnOnce() + Send + 'static) -> Task {
        self.threads.spawn_asleep(running_as(own, part))
    }

    /// Starts a thread on the director's CPU, and returns once its `part` has queued for `lock`
    /// and slept there, however briefly.
    pub fn spawn_queued<L: AnyLock>(
        &mut self,
        own: Scheduling,
        lock: &L,
        part: impl FnOnce() + Send + 'static,
    ) {
        let task = self
            .threads
            .spawn_queued(|| lock.waiting(), running_as(own, part));
        task.until_it_has_slept();
    }

    /// Starts a thread that asks now, and has a `SECTION` of work to do once it holds and may `go`.
    pub fn ask<L: AnyLock>(
        &mut self,
        own: Scheduling,
        lock: &'static L,
        access: Access,
        how: Request,
    ) -> Task {
        let (go, holds, ahead) = (self.go, shared::<AtomicBool>(), lock.waiting());
        let task = self.spawn_asleep(own, move || {
            let _hold = ask(lock, access, how).unwrap();
            holds.store(true, SeqCst);
            go.wait();
            compute_for(SECTION);
        });
        until(|| holds.load(SeqCst) || lock.waiting() > ahead);
        task
    }

    /// Starts the urgent thread, which asks at the `start`.
    pub fn urgent<L: AnyLock>(&mut self, lock: &'static L, access: Access, how: Request) {
        let (start, served) = (self.start, self.served);
        self.spawn_asleep(URGENT, move || {
            start.wait();
            let _hold = ask(lock, access, how).unwrap();
            served.give();
        });
    }

    /// Starts the medium thread, which computes from the `start` for `limit` at most. The answer,
    /// once the scenario has run, is whether the urgent thread was served meanwhile.
    pub fn medium(&mut self, limit: Duration) -> &'static AtomicBool {
        let (start, served, overtaken) = (self.start, self.served, shared::<AtomicBool>());
        self.spawn_asleep(MEDIUM, move || {
            start.wait();
            overtaken.store(compute_until(limit, || served.is_given()), SeqCst);
        });
        overtaken
    }
}

fn running_as(own: Scheduling, part: impl FnOnce() + Send) -> impl FnOnce() + Send {
    move || {
        own.apply();
        part();
    }
}

fn overtakes(limit: Duration, scenario: impl Fn(&mut Director) + Sync) -> bool {
    let overtaken = Director::run(|director| {
        let overtaken = director.medium(limit);
        scenario(director);
        overtaken
    });
    overtaken.load(SeqCst)
}

/// Whether the urgent thread of `scenario` is served while the medium one computes.
pub fn is_bounded(scenario: impl Fn(&mut Director) + Sync) -> bool {
    overtakes(LONG, scenario)
}

/// Whether the medium thread can keep it waiting. Once a second the kernel lets a starved
/// time-sharing thread run, which may spoil a round.
pub fn is_inverted(scenario: impl Fn(&mut Director) + Sync) -> bool {
    (0..4).any(|_| !overtakes(SHORT, &scenario))
}

/// Runs `scenario` for each of `cases`, with a CPU other than the director's if there is one.
pub fn on_two_cpus<C: Send>(
    cases: impl IntoIterator<Item = C>,
    scenario: impl Fn(&mut Director, usize, C) + Sync,
) {
    let Some(&other) = cpus().get(1) else {
        return skip("it needs two CPUs");
    };
    apart(|| {
        for case in cases {
            Director::run(|director| scenario(director, other, case));
        }
    });
}

/// Starts a thread that computes on `cpu` from the `start`, and fails unless `done` comes
/// meanwhile.
pub fn busy_until(director: &mut Director, cpu: usize, done: &'static Cue) -> &'static Cue {
    let (start, running) = (director.start, shared::<Cue>());
    director.spawn_asleep(MEDIUM, move || {
        pin(cpu);
        start.wait();
        running.give();
        assert!(compute_until(LONG, || done.is_given()));
    });
    running
}
