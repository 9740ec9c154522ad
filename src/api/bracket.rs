//! How `writer!` tells a mutex from a reader-writer lock. Not part of the API.
//!
//! The macro must accept anything that dereferences to a lock, even if the lock's type is not
//! inferred yet. A trait implemented for both kinds of lock would lose that deref coercion. So the
//! macro calls `probe(lock).__exclusive(lock)`, in which method lookup only chooses between two
//! functions:
//!
//! 1. `FirstChoice`, for a reader-writer lock, is implemented for a `Probe` by value, which lookup
//!    tries first. Lookup takes a method that *may* apply, so an unknown type ends up here too.
//! 2. `SecondChoice`, for a mutex, is implemented for a reference to a `Probe`, which lookup tries
//!    next.
//!
//! The chosen function's parameter then coerces `lock` as usual.

#![forbid(unsafe_code)]

use super::MutexExt;
use crate::values::{Error, Request};
use lock_api::{Mutex, MutexGuard, RawMutex, RawRwLock, RwLock, RwLockWriteGuard};
use std::marker::PhantomData;
use std::ops::Deref;

/// A type that dereferences to a reader-writer lock. The inferred `Steps`, one tuple for each
/// dereference, keeps the two implementations apart.
pub trait LeadsToRwLock<Steps> {}

impl<R, T: ?Sized> LeadsToRwLock<()> for RwLock<R, T> {}
impl<P: Deref<Target: LeadsToRwLock<Steps>> + ?Sized, Steps> LeadsToRwLock<(Steps,)> for P {}

/// Carries the type of the macro's lock expression into method lookup.
pub struct Probe<L: ?Sized>(PhantomData<L>);

#[inline]
pub fn probe<L: ?Sized>(_: &L) -> Probe<L> {
    Probe(PhantomData)
}

/// Takes a reader-writer lock for writing.
pub trait FirstChoice<Steps>: Sized {
    #[inline]
    #[track_caller]
    fn __exclusive<R: RawRwLock, T: ?Sized>(
        self,
        lock: &RwLock<R, T>,
    ) -> RwLockWriteGuard<'_, R, T> {
        lock.write()
    }
}

impl<L: LeadsToRwLock<Steps> + ?Sized, Steps> FirstChoice<Steps> for Probe<L> {}

/// Locks a mutex.
pub trait SecondChoice: Sized {
    #[inline]
    #[track_caller]
    fn __exclusive<R: RawMutex, T: ?Sized>(self, mutex: &Mutex<R, T>) -> MutexGuard<'_, R, T> {
        mutex.lock()
    }
}

impl<L: ?Sized> SecondChoice for &Probe<L> {}

/// With a request, `writer!` calls `lock.write_with(request)`. This gives a mutex that method.
pub trait WriteWith<T: ?Sized>: MutexExt<T> {
    #[inline]
    #[track_caller]
    fn write_with(&self, request: Request) -> Result<MutexGuard<'_, Self::Raw, T>, Error> {
        self.lock_with(request)
    }
}

impl<R, T: ?Sized> WriteWith<T> for Mutex<R, T> where Self: MutexExt<T> {}
