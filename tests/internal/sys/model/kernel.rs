//! The modelled kernel's threads, its clock and its `fork`.
//!
//! Loom has no clock. A request's deadline passes when its thread first tries to sleep towards it,
//! and loom explores everything that the others can do before that thread next runs. A *slice* is a
//! short sleep, after which the lock looks again. A thread's first slice ends in the same way. Its
//! later ones last until it is woken or no thread can run, which is counted as a *stall*.

use super::atomic::{self, Word};
use super::stage::{self, Mark};
use super::{futex, relay_pool, search};
use crate::sys::Class;
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::{Duration, Instant};

/// A deadline nearer than this ends a slice.
const SLICE: Duration = Duration::from_secs(600);

/// More would be a wait that only ever looks again.
const MAX_STALLS: u32 = 12;

/// The thread ids that each process has.
const IDS: u32 = 16;

/// What a thread sleeps on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BlockedOn {
    /// A wake that names this address, and one of these bits.
    Futex(usize, u32),
    Mutex(Word),
    PiWait(Word),
    /// A requeue from this word.
    Requeue(Word),
}

#[derive(Clone, Copy)]
pub(crate) struct Sleep {
    pub(crate) thread: usize,
    pub(crate) is_slice: bool,
    pub(super) blocked_on: BlockedOn,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Awake,
    Asleep,
    Joining(usize),
    /// It belongs to the parent, and the model is in the child.
    Lost,
    Exited,
}

struct Thread {
    handle: loom::thread::Thread,
    state: State,
    has_expired: bool,
    has_had_a_slice: bool,
    slice_is_over: bool,
    class: Class,
}

#[derive(Default)]
struct Kernel {
    threads: Vec<Thread>,
    /// The oldest first.
    sleeps: Vec<Sleep>,
    stalls: u32,
    /// How often a thread is still to be found running.
    sightings: u32,
    observers: Vec<Rc<dyn Fn()>>,
}

std::thread_local! {
    static KERNEL: RefCell<Kernel> = RefCell::default();
    static CURRENT: Cell<usize> = const { Cell::new(0) };
    static FORKS: Cell<u32> = const { Cell::new(0) };
}

impl Kernel {
    fn add(&mut self, handle: loom::thread::Thread) {
        self.threads.push(Thread {
            handle,
            state: State::Awake,
            has_expired: false,
            has_had_a_slice: false,
            slice_is_over: false,
            class: Class::FixedPriority,
        });
    }

    fn wake(&mut self, thread: usize) {
        self.sleeps.retain(|sleep| sleep.thread != thread);
        self.threads[thread].state = State::Awake;
        self.threads[thread].handle.unpark();
    }

    /// Stops the calling thread. If that leaves none running, time passes. With no slice to end,
    /// loom then reports a deadlock.
    fn suspend(&mut self, state: State) {
        self.threads[current()].state = state;
        if self
            .threads
            .iter()
            .all(|thread| thread.state != State::Awake)
            && let Some(&Sleep { thread, .. }) = self.sleeps.iter().find(|sleep| sleep.is_slice)
        {
            self.stalls += 1;
            assert!(
                self.stalls <= MAX_STALLS,
                "livelock: threads only sleep and look again"
            );
            self.threads[thread].has_expired = true;
            self.threads[thread].slice_is_over = true;
            self.wake(thread);
        }
    }
}

pub(super) fn reset() {
    CURRENT.set(0);
    KERNEL.set(Kernel::default());
    KERNEL.with_borrow_mut(|kernel| kernel.add(loom::thread::current()));
    futex::reset();
    relay_pool::reset();
}

/// The calling thread's number. The model's own is 0, and the others count up as they are spawned.
pub(crate) fn current() -> usize {
    CURRENT.get()
}

/// For every call into loom that may run another thread.
pub(super) fn switching<R>(call: impl FnOnce() -> R) -> R {
    let me = current();
    let result = call();
    CURRENT.set(me);
    result
}

pub(crate) fn yield_now() {
    switching(loom::thread::yield_now);
}

fn with_me<R>(work: impl FnOnce(&mut Thread) -> R) -> R {
    KERNEL.with_borrow_mut(|kernel| work(&mut kernel.threads[current()]))
}

fn state_of(thread: usize) -> State {
    KERNEL.with_borrow(|kernel| kernel.threads[thread].state)
}

pub(super) fn is_awake(thread: usize) -> bool {
    state_of(thread) == State::Awake
}

pub(super) fn has_exited(thread: usize) -> bool {
    state_of(thread) == State::Exited
}

pub(crate) struct Handle<T>(usize, loom::thread::JoinHandle<T>);

/// The number that the next thread to be spawned will have.
pub(super) fn next_thread() -> usize {
    KERNEL.with_borrow(|kernel| kernel.threads.len())
}

pub(crate) fn class() -> Class {
    with_me(|me| me.class)
}

pub(crate) fn class_of(thread: usize) -> Class {
    KERNEL.with_borrow(|kernel| kernel.threads[thread].class)
}

pub(crate) fn set_class(class: Class) {
    with_me(|me| me.class = class);
}

pub(crate) fn spawn<T: 'static>(work: impl FnOnce() -> T + 'static) -> Handle<T> {
    let thread = next_thread();
    let handle = loom::thread::spawn(move || {
        CURRENT.set(thread);
        let result = work();
        futex::abandon();
        KERNEL.with_borrow_mut(|kernel| {
            let joiner = (kernel.threads.iter_mut()).find(|t| t.state == State::Joining(thread));
            joiner.into_iter().for_each(|t| t.state = State::Awake);
            kernel.suspend(State::Exited);
        });
        result
    });
    KERNEL.with_borrow_mut(|kernel| kernel.add(handle.thread().clone()));
    Handle(thread, handle)
}

impl<T> Handle<T> {
    /// Stages a new thread: see [`Mark::Spin`].
    pub(crate) fn spinning(self) -> Self {
        stage::run_to(self.0, Mark::Spin);
        self
    }

    /// Stages a new thread: see [`Mark::Sleep`].
    pub(crate) fn asleep(self) -> Self {
        stage::run_to(self.0, Mark::Sleep);
        self
    }

    pub(crate) fn join(self) -> T {
        if !has_exited(self.0) {
            KERNEL.with_borrow_mut(|kernel| kernel.suspend(State::Joining(self.0)));
        }
        switching(|| self.1.join()).unwrap()
    }
}

fn is_slice(deadline: Instant) -> bool {
    deadline < Instant::now() + SLICE
}

pub(crate) fn has_passed(deadline: Instant) -> bool {
    with_me(|me| match is_slice(deadline) {
        true => std::mem::take(&mut me.slice_is_over),
        false => me.has_expired,
    })
}

/// Runs `observer` each time that a thread falls asleep, however briefly.
pub(crate) fn on_sleep(observer: Rc<dyn Fn()>) {
    KERNEL.with_borrow_mut(|kernel| kernel.observers.push(observer));
}

pub(crate) fn sleeps() -> Vec<Sleep> {
    KERNEL.with_borrow(|kernel| kernel.sleeps.clone())
}

pub(crate) fn has_stalled() -> bool {
    KERNEL.with_borrow(|kernel| kernel.stalls > 0)
}

/// Shows the observers the calling thread asleep, and leaves it so.
pub(super) fn block(blocked_on: BlockedOn, deadline: Option<Instant>) {
    let observers = KERNEL.with_borrow_mut(|kernel| {
        kernel.sleeps.push(Sleep {
            thread: current(),
            is_slice: deadline.is_some_and(is_slice),
            blocked_on,
        });
        kernel.observers.clone()
    });
    observers.iter().for_each(|observer| observer());
}

/// Undoes `block`.
pub(super) fn unblock() {
    KERNEL.with_borrow_mut(|kernel| kernel.sleeps.pop());
}

/// After `block`. Says whether the thread was woken before `deadline`.
#[track_caller]
pub(super) fn sleep(deadline: Option<Instant>) -> bool {
    let slice = deadline.map(is_slice);
    let ends_at_once = with_me(|me| {
        me.slice_is_over = slice == Some(true) && !std::mem::replace(&mut me.has_had_a_slice, true);
        me.has_expired |= slice == Some(false);
        me.slice_is_over || slice == Some(false)
    });
    if ends_at_once {
        unblock();
        search::note("times out as thread", id());
        if slice == Some(false) {
            stage::reach(Mark::Sleep);
        }
        return false;
    }
    search::note("sleeps as thread", id());
    KERNEL.with_borrow_mut(|kernel| kernel.suspend(State::Asleep));
    park_until_awake();
    with_me(|me| !me.slice_is_over)
}

fn park_until_awake() {
    while !is_awake(current()) {
        switching(loom::thread::park);
    }
}

/// The thread that fell asleep last among those `chosen`. futex(2) promises no order, and this one is
/// the least like the lock's.
pub(super) fn newest_in(chosen: impl Fn(BlockedOn) -> bool) -> Option<usize> {
    KERNEL.with_borrow(|kernel| Some(kernel.sleeps.iter().rfind(|s| chosen(s.blocked_on))?.thread))
}

/// Moves a sleeping thread to another futex.
pub(super) fn requeue(thread: usize, to: BlockedOn) {
    KERNEL.with_borrow_mut(|kernel| {
        let sleep = kernel
            .sleeps
            .iter_mut()
            .find(|sleep| sleep.thread == thread);
        sleep.expect("the thread is asleep").blocked_on = to;
    });
}

pub(super) fn wake(thread: usize) {
    KERNEL.with_borrow_mut(|kernel| kernel.wake(thread));
}

pub(crate) fn process_id() -> u32 {
    FORKS.get() + 1
}

pub(super) fn id_of(thread: usize) -> u32 {
    process_id() * IDS + thread as u32
}

pub(super) fn thread_of(id: u32) -> usize {
    (id % IDS) as usize
}

pub(crate) fn id() -> u32 {
    id_of(current())
}

pub(crate) fn is_gone(id: u32) -> bool {
    id / IDS != process_id() || has_exited(thread_of(id))
}

/// Has the next `times` threads that the lock asks about found running.
pub(crate) fn find_running(times: u32) {
    KERNEL.with_borrow_mut(|kernel| kernel.sightings = times);
}

pub(crate) fn is_running(_: u32) -> bool {
    KERNEL.with_borrow_mut(|kernel| {
        let left = kernel.sightings.checked_sub(1);
        left.inspect(|&left| kernel.sightings = left).is_some()
    })
}

/// Runs `child` as the child of a `fork`, which has none of the other threads. They are staged.
///
/// Loom cannot discard a thread, so the run then goes on as the parent, by one schedule, with the
/// atomics as they were. The caller puts back whatever else the child changed.
pub(crate) fn fork<R>(child: impl FnOnce() -> R) -> R {
    let (sleeps, states) = KERNEL.with_borrow_mut(|kernel| {
        let others = kernel.threads[1..].iter_mut();
        let states = others.map(|thread| std::mem::replace(&mut thread.state, State::Lost));
        (
            std::mem::take(&mut kernel.sleeps),
            states.collect::<Vec<_>>(),
        )
    });
    let restore_atomics = atomic::copy();
    FORKS.set(FORKS.get() + 1);
    let result = child();
    FORKS.set(FORKS.get() - 1);

    stage::stop_exploring();
    restore_atomics();
    KERNEL.with_borrow_mut(|kernel| {
        kernel.sleeps = sleeps;
        for (thread, state) in (1..).zip(states) {
            kernel.threads[thread].state = state;
            if state == State::Awake {
                kernel.wake(thread);
            }
        }
    });
    result
}

/// For a staged thread that is awake, and must not run in the child of a `fork`.
pub(super) fn wait_for_the_child() {
    park_until_awake();
}
