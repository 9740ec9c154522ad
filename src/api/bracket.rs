//! How `writer!` tells a mutex from a reader-writer lock. Not part of the API.
//!
//! A trait for both would lose deref coercion, and with it locks whose type is not yet inferred. So
//! method lookup only chooses a function, and that function's parameter then coerces. Lookup takes
//! the first method that *may* apply, which for an unknown type is the reader-writer lock's.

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

pub struct Probe<L: ?Sized>(PhantomData<L>);

#[inline]
pub fn probe<L: ?Sized>(_: &L) -> Probe<L> {
    Probe(PhantomData)
}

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

/// It needs a reference to be taken, which lookup tries second.
pub trait SecondChoice: Sized {
    #[inline]
    #[track_caller]
    fn __exclusive<R: RawMutex, T: ?Sized>(self, mutex: &Mutex<R, T>) -> MutexGuard<'_, R, T> {
        mutex.lock()
    }
}

impl<L: ?Sized> SecondChoice for &Probe<L> {}

/// The forms with a request are method calls, so a mutex only needs a method of the same name.
pub trait WriteWith<T: ?Sized>: MutexExt<T> {
    #[inline]
    #[track_caller]
    fn write_with(&self, request: Request) -> Result<MutexGuard<'_, Self::Raw, T>, Error> {
        self.lock_with(request)
    }
}

impl<R, T: ?Sized> WriteWith<T> for Mutex<R, T> where Self: MutexExt<T> {}
