//! Starting a test's threads one at a time, so that they arrive in a known order.
//!
//! Each call returns once its thread has reached a state that can be observed, never after a delay.

use crate::subject::Subject;
use crate::threads::{Task, all_asleep, until};
use std::cell::RefCell;
use std::slice;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

/// The threads of a test. They are not scoped, so that a failed assertion does not wait for them.
#[derive(Default)]
pub struct Stage {
    threads: RefCell<Vec<JoinHandle<()>>>,
}

impl Stage {
    /// Starts a thread, and returns once it is about to run `work`.
    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) -> Task {
        self.spawn_with(Builder::new(), work)
    }

    /// Returns once the new thread sleeps, or has finished.
    #[cfg(target_os = "linux")]
    pub fn spawn_asleep(&self, work: impl FnOnce() + Send + 'static) -> Task {
        let task = self.spawn(work);
        let has_finished = || self.threads.borrow().last().unwrap().is_finished();
        until(|| task.sleeps().is_some() || has_finished());
        task
    }

    /// Returns once the new thread has made the count of `waiting` requests grow.
    pub fn spawn_queued(
        &self,
        waiting: impl Fn() -> usize,
        work: impl FnOnce() + Send + 'static,
    ) -> Task {
        let before = waiting();
        let task = self.spawn(work);
        until(|| waiting() > before);
        task
    }

    /// Starts a thread called `name`, which passes its `Commands` to `serve`.
    pub fn spawn_actor<C: Send + 'static, A: Send + 'static>(
        &self,
        name: &str,
        serve: impl FnOnce(Commands<C, A>) + Send + 'static,
    ) -> Actor<C, A> {
        let ((commands, inbox), (outbox, answers)) = (mpsc::channel(), mpsc::channel());
        let thread = Builder::new().name(name.to_owned());
        Actor {
            task: self.spawn_with(thread, || serve(Commands { inbox, outbox })),
            name: name.to_owned(),
            commands,
            answers,
            is_busy: false,
        }
    }

    pub fn for_each_thread(&self, action: impl FnMut(&JoinHandle<()>)) {
        self.threads.borrow().iter().for_each(action);
    }

    /// Hands over the newest thread, which `join` then does not wait for.
    pub fn take_last(&self) -> JoinHandle<()> {
        self.threads.borrow_mut().pop().expect("no thread is left")
    }

    /// Waits for every thread, and fails if one has panicked.
    pub fn join(&self) {
        join(self.threads.take());
    }

    fn spawn_with(&self, builder: Builder, work: impl FnOnce() + Send + 'static) -> Task {
        let (thread, task) = spawn(builder, work);
        self.threads.borrow_mut().push(thread);
        task
    }
}

/// A thread that carries out one command at a time, and answers each. It ends when this is dropped.
pub struct Actor<C, A> {
    pub task: Task,
    name: String,
    commands: Sender<C>,
    answers: Receiver<A>,
    is_busy: bool,
}

impl<C, A> Actor<C, A> {
    pub fn command(&mut self, command: C) {
        assert!(!self.is_busy, "{} is still waiting", self.name);
        self.is_busy = true;
        self.commands.send(command).unwrap();
    }

    /// Whether the answer to its last command has yet to be taken.
    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    /// Takes the answer, if it comes within `limit`.
    pub fn answer(&mut self, limit: Duration) -> Option<A> {
        match self.answers.recv_timeout(limit) {
            Ok(answer) => {
                self.is_busy = false;
                Some(answer)
            }
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => panic!("{} panicked", self.name),
        }
    }

    /// Lets the thread end after its present command, if any. Returns where that one's answer
    /// comes.
    pub fn dismiss(self) -> Option<Receiver<A>> {
        self.is_busy.then_some(self.answers)
    }
}

/// An `Actor`, as its own thread sees it.
pub struct Commands<C, A> {
    inbox: Receiver<C>,
    outbox: Sender<A>,
}

impl<C, A> Commands<C, A> {
    /// Answers each command with `act`, until the `Actor` is dropped.
    pub fn serve(self, mut act: impl FnMut(C) -> A) {
        while let Some(command) = self.receive() {
            self.answer(act(command));
        }
    }

    /// Waits for the next command. There is none once the `Actor` is dropped.
    pub fn receive(&self) -> Option<C> {
        self.inbox.recv().ok()
    }

    pub fn answer(&self, answer: A) {
        let _nobody_listens = self.outbox.send(answer);
    }
}

fn spawn<T: Send + 'static>(
    builder: Builder,
    work: impl FnOnce() -> T + Send + 'static,
) -> (JoinHandle<T>, Task) {
    let (tell, told) = mpsc::channel();
    let thread = builder.spawn(move || {
        tell.send(Task::current()).unwrap();
        work()
    });
    (thread.unwrap(), told.recv().unwrap())
}

/// Starts a thread that the caller joins itself. Its stack is small, so that there can be
/// thousands.
pub fn start<L: Send + Sync + 'static, T: Send + 'static>(
    shared: &Arc<L>,
    work: impl FnOnce(&L) -> T + Send + 'static,
) -> (JoinHandle<T>, Task) {
    let shared = Arc::clone(shared);
    spawn(Builder::new().stack_size(256 << 10), move || work(&shared))
}

/// As `start`, and returns once the thread is asleep in the queue, or has finished.
pub fn sleeper<L: Subject, T: Send + 'static>(
    lock: &Arc<L>,
    wait: impl FnOnce(&L) -> T + Send + 'static,
) -> (JoinHandle<T>, Task) {
    let before = lock.waiters();
    let (thread, task) = start(lock, wait);
    let asleep = || lock.waiters() > before && all_asleep(slice::from_ref(&task));
    until(|| asleep() || thread.is_finished());
    (thread, task)
}

pub fn join(threads: impl IntoIterator<Item = JoinHandle<()>>) {
    threads.into_iter().for_each(|t| t.join().unwrap());
}
