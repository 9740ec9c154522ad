//! Any kind of lock, with a log to guard and a condition variable, in the few words that the models
//! need. Every call passes the witness.

use super::witness::{Call, Witness};
use super::{TIMED, UNTIMED};
use crate::engine::admission::{Claim, Rank};
use crate::engine::{CondvarCore, WaitOptions, Wakeup};
use crate::locks::raw_lock::RawLock;
use crate::sys::model::kernel::{self, Handle};
use crate::{Access, Error, Request, Snapshot};
use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::rc::Rc;

/// What the writers wrote, in order. Loom fails any use that the lock has not ordered.
#[derive(Default)]
pub(super) struct Log(loom::cell::UnsafeCell<String>);

impl Log {
    pub(super) fn get(&self) -> String {
        // SAFETY: loom panics rather than let two uses race.
        self.0.with(|text| unsafe { (*text).clone() })
    }

    pub(super) fn add(&self, mark: char) {
        // SAFETY: as above.
        self.0.with_mut(|text| unsafe { (*text).push(mark) });
    }
}

trait Raw {
    fn request(&self, claim: Claim, request: &Request) -> bool;
    fn relock(&self);
    fn release(&self, from: Access, to: Option<Access>);
    fn delegate(&self, access: Access, request: &Request, section: &dyn Fn()) -> bool;
    fn wait(&self, request: &Request) -> Result<(), Error>;
    fn notify(&self, most: usize) -> usize;
    fn waiting(&self) -> usize;
    fn take_peak_waiting(&self) -> usize;
    fn snapshot(&self) -> Snapshot;
}

impl<R: RawLock> Raw for (R, CondvarCore<R::Strategy>) {
    fn request(&self, claim: Claim, request: &Request) -> bool {
        self.0.request(claim, request).is_ok()
    }

    fn relock(&self) {
        let options = WaitOptions {
            has_time_limit: true,
            ..WaitOptions::NONE
        };
        (self.0.base().engine).acquire(Claim::New(Access::Write), &UNTIMED, options);
    }

    fn release(&self, from: Access, to: Option<Access>) {
        match to {
            None => self.0.release(from),
            Some(to) => self.0.downgrade(from, to),
        }
    }

    fn delegate(&self, access: Access, request: &Request, section: &dyn Fn()) -> bool {
        // SAFETY: loom runs every thread of a model on one real thread.
        unsafe { crate::api::delegated::try_run(&self.0, access, request, section) }.is_ok()
    }

    fn wait(&self, request: &Request) -> Result<(), Error> {
        match self.0.wait(&self.1, request) {
            Wakeup::Notified(_) => Ok(()),
            Wakeup::Failed(error) => Err(error),
            Wakeup::OtherMutex => unreachable!("each model has one mutex"),
        }
    }

    fn notify(&self, most: usize) -> usize {
        self.1.notify(most)
    }

    fn waiting(&self) -> usize {
        self.0.base().engine.waiting()
    }

    fn take_peak_waiting(&self) -> usize {
        self.0.base().engine.take_peak_waiting()
    }

    fn snapshot(&self) -> Snapshot {
        self.0.base().snapshot()
    }
}

/// A kind of lock.
#[derive(Clone, Copy)]
pub(super) struct Make {
    pub(super) name: &'static str,
    lends: bool,
    raw: fn() -> Box<UnsafeCell<dyn Raw>>,
}

impl Make {
    pub(super) const fn of<R: RawLock + Default + 'static>(
        name: &'static str,
        lends: bool,
    ) -> Self {
        let raw: fn() -> Box<UnsafeCell<dyn Raw>> = || {
            Box::new(UnsafeCell::new((
                R::default(),
                CondvarCore::<R::Strategy>::new(),
            )))
        };
        Self { name, lends, raw }
    }
}

struct Shared {
    make: Make,
    raw: Box<UnsafeCell<dyn Raw>>,
    log: Log,
    witness: Rc<Witness>,
}

/// Shared by std's `Rc`, which adds no ordering that loom can see.
#[derive(Clone)]
pub(super) struct Lock(Rc<Shared>);

impl Lock {
    pub(super) fn new(make: Make) -> Self {
        Self(Rc::new(Shared {
            make,
            raw: (make.raw)(),
            log: Log::default(),
            witness: Witness::new(make.lends),
        }))
    }

    /// A new lock of the same kind.
    pub(super) fn another(&self) -> Self {
        Self::new(self.0.make)
    }

    fn raw(&self) -> &dyn Raw {
        // SAFETY: only `fork` writes to the cell, and it puts back what was there.
        unsafe { &*self.0.raw.get() }
    }

    fn request(&self, claim: Claim, request: Request) -> bool {
        let witness = &self.0.witness;
        witness.begin(Call::Request(claim, claim.rank(request.is_expedited())));
        let granted = self.raw().request(claim, &request);
        let upgraded = (granted && claim == Claim::Upgrade).then_some(Access::Upgradable);
        witness.end(upgraded, granted.then(|| claim.access()));
        granted
    }

    fn release(&self, from: Access, to: Option<Access>) {
        self.0.witness.begin(Call::Other);
        self.raw().release(from, to);
        self.0.witness.end(Some(from), to);
    }

    pub(super) fn ask(&self, access: Access, request: Request) -> Option<Hold<'_>> {
        (self.request(Claim::New(access), request)).then(|| Hold(self, access))
    }

    pub(super) fn hold(&self, access: Access) -> Hold<'_> {
        self.ask(access, UNTIMED).unwrap()
    }

    /// Takes a write as a timed `Condvar` wait takes it back: with a relay, and with no timeout.
    pub(super) fn relock(&self) -> Hold<'_> {
        (self.0.witness).begin(Call::Request(Claim::New(Access::Write), Rank::Ordinary));
        self.raw().relock();
        self.take_over(Access::Write)
    }

    /// Makes the caller's a hold that some thread has leaked.
    pub(super) fn take_over(&self, access: Access) -> Hold<'_> {
        self.0.witness.end(None, Some(access));
        Hold(self, access)
    }

    /// Adds `mark` to the log, if the request is granted.
    pub(super) fn write(&self, mark: char, request: Request) -> String {
        self.ask(Access::Write, request)
            .inspect(|log| log.add(mark));
        String::new()
    }

    /// The log, or `-` if the request fails.
    pub(super) fn read(&self, request: Request) -> String {
        (self.ask(Access::Read, request)).map_or("-".into(), |log| log.get())
    }

    /// Returns what `section` returns, or `-` if the request fails. `section` is told how to spell
    /// its marks. The result goes through a cell of loom's, so it has to be published.
    fn delegate(
        &self,
        access: Access,
        request: Request,
        section: impl Fn(&Log, &Log, fn(&char) -> char),
    ) -> String {
        let (caller, result) = (kernel::current(), Log::default());
        let run = || match kernel::current() == caller {
            true => section(&self.0.log, &result, char::to_ascii_lowercase),
            false => section(&self.0.log, &result, char::to_ascii_uppercase),
        };
        match self.raw().delegate(access, &request, &run) {
            true => result.get(),
            false => "-".into(),
        }
    }

    /// As `write`, by a delegated section. The mark is in upper case if a helper ran that.
    pub(super) fn write_delegated(&self, mark: char, request: Request) -> String {
        self.delegate(Access::Write, request, |log, _, spell| {
            log.add(spell(&mark))
        })
    }

    /// As `read`, by a delegated section. The log is in upper case if a helper ran that.
    pub(super) fn read_delegated(&self, request: Request) -> String {
        self.delegate(Access::Read, request, |log, result, spell| {
            log.get().chars().for_each(|mark| result.add(spell(&mark)));
        })
    }

    pub(super) fn spawn<T: 'static>(&self, work: impl FnOnce(&Self) -> T + 'static) -> Handle<T> {
        let lock = self.clone();
        kernel::spawn(move || work(&lock))
    }

    pub(super) fn writer(&self, mark: char, request: Request) -> Handle<String> {
        self.spawn(move |lock| lock.write(mark, request))
    }

    pub(super) fn reader(&self, request: Request) -> Handle<String> {
        self.spawn(move |lock| lock.read(request))
    }

    pub(super) fn notify(&self, most: usize) -> usize {
        self.raw().notify(most)
    }

    pub(super) fn waiting(&self) -> usize {
        self.raw().waiting()
    }

    pub(super) fn take_peak_waiting(&self) -> usize {
        self.raw().take_peak_waiting()
    }

    pub(super) fn snapshot(&self) -> Snapshot {
        self.raw().snapshot()
    }
}

pub(super) struct Hold<'a>(&'a Lock, Access);

impl Hold<'_> {
    pub(super) fn upgrade(&mut self, request: Request) -> bool {
        let granted = self.0.request(Claim::Upgrade, request);
        if granted {
            self.1 = Access::Write;
        }
        granted
    }

    pub(super) fn downgrade(&mut self, to: Access) {
        self.0.release(std::mem::replace(&mut self.1, to), Some(to));
    }

    /// Waits on the condition variable, and says whether it was notified.
    pub(super) fn wait(&mut self, timed: bool) -> bool {
        self.wait_with(if timed { TIMED } else { UNTIMED }).is_ok()
    }

    pub(super) fn wait_with(&mut self, request: Request) -> Result<(), Error> {
        let witness = &self.0.0.witness;
        witness.begin(Call::Wait);
        let result = self.0.raw().wait(&request);
        witness.end(None, Some(Access::Write));
        result
    }

    /// Runs `child` in the child of a `fork`, with its copy of this hold.
    pub(super) fn fork(&self, child: impl FnOnce(Self) -> String) -> String {
        let bytes = self.0.0.raw.get().cast::<MaybeUninit<u8>>();
        let length = size_of_val(self.0.raw());
        // SAFETY: these are the lock's own bytes, and no other thread is running.
        let saved = unsafe { std::slice::from_raw_parts(bytes, length) }.to_vec();
        let result = kernel::fork(|| child(Self(self.0, self.1)));
        // SAFETY: as above. The lock owns no other memory.
        unsafe { bytes.copy_from(saved.as_ptr(), length) };
        self.0.0.witness.end(None, Some(self.1));
        result
    }
}

impl Deref for Hold<'_> {
    type Target = Log;

    fn deref(&self) -> &Log {
        &self.0.0.log
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.0.release(self.1, None);
    }
}
