//! The reentrant mutex. lock_api builds it from a family's `RawMutex` and a way to tell threads
//! apart, and calls the raw mutex only for a thread's outermost hold.

mod thread_id;

use std::num::NonZeroUsize;

/// Tells a [`ReentrantMutex`](crate::ReentrantMutex), of any family, which thread is calling.
///
/// No other thread ever gets a thread's id, so a mutex stays locked if its holder leaks a guard and
/// exits, or is lost in a `fork`. The forking thread keeps its id. An id can be read in a
/// thread-local destructor, and takes no allocation or system call, with these limits:
///
/// - **Two copies of this crate,** as in a program and a `cdylib` that it loads, give one thread two
///   ids. The mutex still excludes every other thread, but a holder that locks it again through the
///   other copy waits for itself. A library must stay loaded while a hold that it took remains.
/// - **Where std keeps thread-locals on the heap,** as on Android and `windows-gnu`, it allocates one
///   for a thread's id, and frees it as the thread exits. A destructor that runs after that gets a
///   new id, so it waits for itself if it locks a mutex that it still holds from before.
/// - **One thread in each 2³⁰** to use a reentrant mutex takes 16 KiB from the system's allocator,
///   for good. On a 32-bit target it is one in each 2¹⁴.
///
/// ```
/// use fifo_rwlock::{RawMutex, RawThreadId, ReentrantMutex};
///
/// let console = ReentrantMutex::from_raw(RawMutex::named("console"), RawThreadId, 7);
/// assert_eq!(*console.lock(), 7);
/// ```
#[derive(Clone, Copy, Debug, Default)]
pub struct RawThreadId;

// SAFETY: no two threads get the same id. A thread keeps its own, except in the two cases above.
// There it is taken for a new thread, which can only make it wait.
unsafe impl lock_api::GetThreadId for RawThreadId {
    const INIT: Self = Self;

    #[inline]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        thread_id::current()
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
