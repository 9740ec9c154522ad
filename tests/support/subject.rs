//! One interface over the crate's locks and mutexes, for a test that holds for them all.

use super::scene::{self, ACCESSES, AnyLock, FullRaw};
use fifo_rwlock::lock_api::{Mutex, RawMutex, RwLock};
use fifo_rwlock::{Access, Error, MutexExt, Request, RwLockExt, Snapshot};

pub trait Subject: Default + Send + Sync + 'static {
    /// The accesses that it tells apart. To a mutex, each is a write.
    const ACCESSES: &'static [Access];

    /// Those of its accesses that have a delegated call.
    const DELEGATED: &'static [Access];

    /// The guard, if the request is granted.
    fn ask(&self, access: Access, how: Request) -> Result<impl Sized, Error>;

    /// Makes a delegated call, whose section does not look at the value.
    fn delegate<T: Send>(
        &self,
        access: Access,
        how: Request,
        section: impl FnOnce() -> T + Send,
    ) -> Result<T, Error>;

    fn waiters(&self) -> usize;

    fn take_peak(&self) -> usize;

    fn state(&self) -> Snapshot;

    /// The guard of an ordinary blocking request.
    fn take(&self, access: Access) -> impl Sized {
        self.ask(access, Request::new()).unwrap()
    }

    /// Each of its accesses with each form of request that waits.
    fn requests() -> Vec<(Access, Request)> {
        let forms = scene::patient_forms().into_iter();
        let with = |form| Self::ACCESSES.iter().map(move |&access| (access, form));
        forms.flat_map(with).collect()
    }
}

macro_rules! observers {
    () => {
        fn waiters(&self) -> usize {
            self.waiting()
        }

        fn take_peak(&self) -> usize {
            self.take_peak_waiting()
        }

        fn state(&self) -> Snapshot {
            self.snapshot()
        }
    };
}

impl<R: FullRaw> Subject for RwLock<R, u64>
where
    Self: AnyLock,
{
    const ACCESSES: &'static [Access] = &ACCESSES;
    const DELEGATED: &'static [Access] = &[Access::Read, Access::Write];

    fn ask(&self, access: Access, how: Request) -> Result<impl Sized, Error> {
        scene::ask(self, access, how)
    }

    fn delegate<T: Send>(
        &self,
        access: Access,
        how: Request,
        section: impl FnOnce() -> T + Send,
    ) -> Result<T, Error> {
        scene::delegate(self, access, how, section)
    }

    observers!();
}

impl<R: RawMutex + Send + Sync + 'static> Subject for Mutex<R, u64>
where
    Self: MutexExt<u64>,
{
    const ACCESSES: &'static [Access] = &[Access::Write];
    const DELEGATED: &'static [Access] = &[Access::Write];

    fn ask(&self, _: Access, how: Request) -> Result<impl Sized, Error> {
        self.lock_with(how)
    }

    fn delegate<T: Send>(
        &self,
        _: Access,
        how: Request,
        section: impl FnOnce() -> T + Send,
    ) -> Result<T, Error> {
        self.lock_delegated_with(how, |_| section())
    }

    observers!();
}
