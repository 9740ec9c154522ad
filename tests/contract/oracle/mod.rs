//! Random scripts on real threads, compared with a sequential model after every step.
//!
//! `PROPTEST_CASES` and `PROPTEST_RNG_SEED` try more, or others.

mod model;
#[cfg(all(target_os = "linux", feature = "record"))]
mod recorded;

use fifo_rwlock::{Access, Cancellation, Error, Request};
use model::{Kind, Model, Want};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};
use std::time::{Duration, Instant};
use support::scene::{AnyLock, HOUR, Scene, Upgrade};

const THREADS: usize = 7;
const BRIEF: Duration = Duration::from_micros(200);
/// Time enough for other steps to happen around a request before it expires.
const SHORT_TIMEOUT: Duration = Duration::from_millis(25);

#[derive(Clone, Copy, Debug)]
enum Form {
    Blocking,
    Distant,
    Poll,
    /// Times out within its own step.
    Brief,
    /// Stays in the queue for up to this many further steps, and then times out.
    Expiring(u8),
}

/// The thread's situation picks the meaning: an idle one asks, and a holder moves on.
#[derive(Clone, Copy, Debug)]
struct Step {
    thread: prop::sample::Index,
    kind: Kind,
    form: Form,
    expedited: bool,
    lets_go: bool,
    /// A reader reads again, inside its read.
    nests: bool,
    /// An idle thread reads or writes in a delegated section.
    delegates: bool,
    /// The request names its thread's cancellation.
    cancellable: bool,
    /// Afterwards, this thread's cancellation is cancelled, whatever the thread is doing.
    cancels: Option<usize>,
}

fn step() -> impl Strategy<Value = Step> {
    let kind = prop::sample::select(&[Kind::R, Kind::R, Kind::U, Kind::W]);
    let form = prop_oneof![
        4 => Just(Form::Blocking),
        2 => Just(Form::Distant),
        3 => Just(Form::Poll),
        1 => Just(Form::Brief),
        1 => (1..6u8).prop_map(Form::Expiring),
    ];
    (
        any::<prop::sample::Index>(),
        kind,
        form,
        prop::bool::weighted(0.25),
        any::<bool>(),
        prop::bool::weighted(0.25),
        (
            prop::bool::weighted(0.3),
            prop::bool::weighted(0.4),
            prop::option::weighted(0.25, 0..THREADS),
        ),
    )
        .prop_map(
            |(thread, kind, form, expedited, lets_go, nests, (delegates, cancellable, cancels))| {
                Step {
                    thread,
                    kind,
                    form,
                    expedited,
                    lets_go,
                    nests,
                    delegates,
                    cancellable,
                    cancels,
                }
            },
        )
}

fn access(kind: Kind) -> Access {
    match kind {
        Kind::R => Access::Read,
        Kind::U => Access::Upgradable,
        Kind::W => Access::Write,
    }
}

struct Expiry {
    who: usize,
    deadline: Instant,
    steps_left: u8,
}

/// What a thread's latest request was, beyond what the model needs to know.
#[derive(Default)]
struct Caller {
    /// Each thread has its own, so that the order in which cancelled requests leave is known.
    cancellation: Cancellation,
    is_cancellable: bool,
    is_delegated: bool,
}

struct Run<L: AnyLock> {
    scene: Scene<L>,
    model: Model,
    /// One at a time, so that the order of expiries is known.
    expiry: Option<Expiry>,
    callers: [Caller; THREADS],
}

impl<L: AnyLock> Run<L> {
    fn new(slots: Option<usize>) -> Self {
        Self {
            scene: Scene::of(L::default()),
            model: Model {
                slots,
                ..Model::default()
            },
            expiry: None,
            callers: Default::default(),
        }
    }

    /// Each comparison also rejects a script that has fallen behind. One has to come before
    /// `count_down_to_expiry`, which forgets the deadline of a request that the model has granted.
    fn play(&mut self, step: Step, nesting: bool) -> TestCaseResult {
        self.step(Step {
            nests: step.nests && nesting,
            ..step
        });
        self.compare()?;
        if let Some(who) = step.cancels {
            self.cancel(who);
            self.compare()?;
        }
        self.count_down_to_expiry();
        self.compare()
    }

    fn step(&mut self, step: Step) {
        let free: Vec<usize> = (0..THREADS).filter(|&who| !self.model.waits(who)).collect();
        if free.is_empty() {
            return;
        }
        let who = *step.thread.get(&free);
        let want = Want {
            who,
            kind: step.kind,
            expedited: step.expedited,
            upgrade: false,
        };
        let caller = &mut self.callers[who];
        caller.is_cancellable = step.cancellable;
        match (self.model.holds(who), step.kind, step.lets_go) {
            ([], ..) => {
                caller.is_delegated = step.delegates && step.kind != Kind::U;
                self.request(want, step.form);
            }
            _ if caller.is_delegated => self.release(who),
            ([Kind::R | Kind::U, ..], ..) if step.nests => {
                // One that has to wait may be waiting for itself, so it needs a limit.
                let form = match step.form {
                    Form::Expiring(_) if self.expiry.is_none() => step.form,
                    Form::Brief => Form::Brief,
                    _ => Form::Poll,
                };
                self.request(
                    Want {
                        kind: Kind::R,
                        ..want
                    },
                    form,
                );
            }
            ([Kind::U], Kind::R, false) | ([Kind::W], Kind::R | Kind::U, false) => {
                self.scene.downgrade(&who.to_string(), access(step.kind));
                self.model.downgrade(who, step.kind);
            }
            ([Kind::U], Kind::U | Kind::W, _) => {
                let upgrade = Want {
                    who,
                    kind: Kind::W,
                    expedited: false,
                    upgrade: true,
                };
                caller.is_cancellable = false;
                self.request(upgrade, step.form);
            }
            _ => self.release(who),
        }
    }

    fn release(&mut self, who: usize) {
        self.scene.release(&who.to_string());
        self.model.release(who);
    }

    /// It ends the thread's wait if that names the cancellation, and otherwise changes nothing.
    fn cancel(&mut self, who: usize) {
        self.callers[who].cancellation.cancel();
        if self.callers[who].is_cancellable && self.model.waits(who) {
            let error = self.scene.outcome(&who.to_string());
            assert!(error == Some(Error::Cancelled) || !self.is_on_schedule());
            self.model.give_up(who);
        }
    }

    fn request(&mut self, want: Want, mut form: Form) {
        let (name, deadline) = (want.who.to_string(), Instant::now() + SHORT_TIMEOUT);
        if let Form::Expiring(steps_left) = form {
            match self.expiry {
                Some(_) => form = Form::Distant,
                None => {
                    self.expiry = Some(Expiry {
                        who: want.who,
                        deadline,
                        steps_left,
                    })
                }
            }
        }
        let (mut request, upgrade, failure) = match form {
            Form::Blocking => (Request::new(), Upgrade::Blocking, None),
            Form::Distant => (Request::timeout(HOUR), Upgrade::For(HOUR), None),
            Form::Expiring(_) => (Request::deadline(deadline), Upgrade::Until(deadline), None),
            Form::Poll => (Request::poll(), Upgrade::Poll, Some(Error::WouldBlock)),
            Form::Brief => (
                Request::timeout(BRIEF),
                Upgrade::For(BRIEF),
                Some(Error::TimedOut),
            ),
        };
        let caller = &mut self.callers[want.who];
        if want.expedited {
            request = request.expedited();
        }
        if caller.is_cancellable {
            request = request.cancel_on(&caller.cancellation);
        }
        if want.upgrade {
            self.scene.upgrade(&name, upgrade);
        } else if caller.is_delegated {
            self.scene.delegate(&name, access(want.kind), request);
        } else {
            self.scene.ask(&name, access(want.kind), request);
        }
        if caller.is_cancellable && caller.cancellation.is_cancelled() {
            caller.cancellation = Cancellation::new();
            return assert_eq!(self.scene.outcome(&name), Some(Error::Cancelled));
        }
        if failure.is_none() {
            return self.model.arrive(want);
        }
        let (error, granted) = (self.scene.outcome(&name), self.model.poll(want));
        if self.is_on_schedule() {
            assert_eq!(error, failure.filter(|_| !granted && !want.upgrade));
        }
    }

    /// False if the request may have expired before the script says, which the model cannot know.
    fn is_on_schedule(&self) -> bool {
        self.expiry
            .as_ref()
            .is_none_or(|expiry| Instant::now() < expiry.deadline)
    }

    fn count_down_to_expiry(&mut self) {
        match self
            .expiry
            .take()
            .filter(|expiry| self.model.waits(expiry.who))
        {
            Some(Expiry {
                who,
                deadline,
                steps_left: 0,
            }) => {
                self.scene.outcome(&who.to_string());
                assert!(Instant::now() >= deadline, "it timed out early");
                self.model.give_up(who);
            }
            Some(expiry) => {
                self.expiry = Some(Expiry {
                    steps_left: expiry.steps_left - 1,
                    ..expiry
                })
            }
            None => {}
        }
    }

    fn compare(&self) -> TestCaseResult {
        let (view, model) = (self.scene.lock.snapshot(), &self.model);
        let waiting = self.scene.lock.waiting();
        prop_assume!(self.is_on_schedule());
        for who in 0..THREADS {
            let name = who.to_string();
            prop_assert_eq!(
                self.scene.holds(&name),
                model.holds(who).last().copied().map(access)
            );
            prop_assert_eq!(self.scene.is_waiting(&name), model.waits(who));
        }
        let holders = [view.readers, view.upgradable.into(), view.writer.into()];
        prop_assert_eq!(
            holders,
            [Kind::R, Kind::U, Kind::W].map(|kind| model.count(kind))
        );
        let real = view
            .queue
            .iter()
            .map(|w| (w.access, w.expedited, w.upgrade));
        let modelled = model
            .queue
            .iter()
            .map(|w| (access(w.kind), w.expedited, w.upgrade));
        prop_assert_eq!(real.collect::<Vec<_>>(), modelled.collect::<Vec<_>>());
        prop_assert_eq!(waiting, model.queue.len());
        let ticket =
            |&who| view.queue[model.queue.iter().position(|w| w.who == who).unwrap()].ticket;
        prop_assert!(model.arrivals.iter().map(ticket).is_sorted_by(|a, b| a < b));
        Ok(())
    }
}

fn agrees_with_the_model<L: AnyLock>(slots: Option<usize>, nesting: bool) {
    let mut config = Config {
        failure_persistence: None,
        ..Config::default()
    };
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    let result = TestRunner::new(config).run(&prop::collection::vec(step(), 1..60), |script| {
        let mut run = Run::<L>::new(slots);
        script
            .into_iter()
            .try_for_each(|step| run.play(step, nesting))
    });
    result.unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn the_plain_lock_agrees_with_the_model() {
    agrees_with_the_model::<fifo_rwlock::RwLock<u64>>(None, true);
}

#[test]
fn the_checked_lock_agrees_with_the_model() {
    // It refuses some nested reads, which the model would let wait.
    agrees_with_the_model::<fifo_rwlock::checked::RwLock<u64>>(None, false);
}

#[cfg(target_os = "linux")]
#[test]
fn the_ceiling_lock_agrees_with_the_model() {
    if support::linux::realtime::Scheduling::fifo(1).or_skip() {
        agrees_with_the_model::<fifo_rwlock::ceiling::RwLock<u64, 1>>(None, true);
    }
}

#[cfg(target_os = "linux")]
mod inherit {
    use super::agrees_with_the_model;
    use support::scene::WithSlots;

    #[test]
    fn agrees_with_slots_to_spare() {
        agrees_with_the_model::<fifo_rwlock::inherit::RwLock<u64>>(None, true);
    }

    #[test]
    fn agrees_with_two_slots() {
        agrees_with_the_model::<WithSlots<2>>(Some(2), true);
    }

    #[test]
    fn agrees_with_one_slot() {
        agrees_with_the_model::<WithSlots<1>>(Some(1), true);
    }
}
