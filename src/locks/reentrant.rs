//! The reentrant mutex. lock_api builds it from a family's `RawMutex` and a way to tell threads
//! apart, and calls the raw mutex only for a thread's outermost hold.

use std::num::NonZeroUsize;
use std::ptr::NonNull;

/// Tells a [`ReentrantMutex`](crate::ReentrantMutex), of any family, which thread is calling.
///
/// A thread's id is the address of a thread-local. It takes no allocation or system call, works in
/// thread-local destructors, and is unchanged by a `fork`. A new thread may get the id of one that
/// has exited, and so re-enter a mutex whose guard that thread leaked.
///
/// ```
/// use fifo_rwlock::{RawMutex, RawThreadId, ReentrantMutex};
///
/// let console = ReentrantMutex::from_raw(RawMutex::named("console"), RawThreadId, 7);
/// assert_eq!(*console.lock(), 7);
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct RawThreadId;

// SAFETY: a thread-local that has a size and no destructor keeps one address for as long as its
// thread runs, and no other running thread's copy has that address.
unsafe impl lock_api::GetThreadId for RawThreadId {
    const INIT: Self = Self;

    #[inline]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        thread_local!(static ANCHOR: u8 = const { 0 });
        ANCHOR.with(|anchor| NonNull::from_ref(anchor).addr())
    }
}

/// Writes `ReentrantMutex` and its guards for the `RawMutex` in scope. `$module` is the family's
/// public path, for the examples in the docs.
macro_rules! declare_reentrant {
    ($module:literal) => {
        pub use $crate::locks::reentrant::RawThreadId;

        #[cfg(feature = "arc_lock")]
        #[doc(no_inline)]
        pub use lock_api::ArcReentrantMutexGuard;

        /// A [`Mutex`] that the thread which holds it can lock again.
        ///
        /// A thread's first request takes its place in the queue, as on a `Mutex`. Its further
        /// requests succeed at once, whoever is waiting, and the mutex is released when its last
        /// guard drops. Since a thread can have several guards, they give only `&T`: use a `Cell`
        /// or a `RefCell` to change the value.
        ///
        /// It works with neither [`Condvar`] nor [`MutexExt`](crate::MutexExt). lock_api does not
        /// pass on the caller's source location, so the messages of `checked` give a line of
        /// lock_api for it. A [name](RawThreadId) tells such mutexes apart.
        ///
        /// ```
        #[doc = concat!("use ", $module, "::ReentrantMutex;")]
        /// use std::cell::Cell;
        ///
        /// static DEPTH: ReentrantMutex<Cell<u32>> = ReentrantMutex::new(Cell::new(0));
        ///
        /// let outer = DEPTH.lock();
        /// DEPTH.lock().set(1);
        /// assert_eq!(outer.get(), 1);
        /// ```
        pub type ReentrantMutex<T> = lock_api::ReentrantMutex<RawMutex, RawThreadId, T>;

        /// One of a thread's holds of a [`ReentrantMutex`]. Dropping the last of them hands the
        /// mutex to the head of the queue.
        ///
        /// It is not `Send`: the thread that acquires is the one that releases.
        ///
        /// ```
        #[doc = concat!("use ", $module, "::{ReentrantMutex, ReentrantMutexGuard};")]
        ///
        /// let mutex = ReentrantMutex::new(7);
        /// let guard: ReentrantMutexGuard<'_, u32> = mutex.lock();
        /// assert_eq!(*guard, 7);
        /// ```
        pub type ReentrantMutexGuard<'a, T> =
            lock_api::ReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;

        /// A [`ReentrantMutexGuard`] narrowed to a part of the value. It still holds the whole
        /// mutex, and is not `Send`.
        ///
        /// ```
        #[doc = concat!("use ", $module, "::{ReentrantMutex, ReentrantMutexGuard};")]
        ///
        /// let mutex = ReentrantMutex::new((7, 8));
        /// assert_eq!(*ReentrantMutexGuard::map(mutex.lock(), |pair| &pair.1), 8);
        /// ```
        pub type MappedReentrantMutexGuard<'a, T> =
            lock_api::MappedReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;
    };
}
pub(super) use declare_reentrant;
