//! `inherit` and `checked` re-export what the families share.

/// A program whose only imports are the given ones. It names no lock by a glob, since those of two
/// families differ.
macro_rules! uses_the_shared_items {
    ($name:ident, $($family:ident)::+ $(, and $root:ident)?) => {
        mod $name {
            $(use $root::*;)?
            #[allow(unused_imports, reason = "the root's glob may supply every name")]
            use $($family)::+::*;
            use $($family)::+::{Condvar, Mutex, RwLock};

            #[test]
            fn compiles_and_runs() {
                let (lock, mutex) = (RwLock::new(1), Mutex::new(2));
                writer!(value = lock, { *value += *mutex.lock_expedited() });
                assert_eq!(reader!(value = lock, Request::poll(), { *value }), Ok(3));

                let _writing: lock_api::RwLockWriteGuard<'_, _, _> = lock.write();
                let error: Error = lock.read_with(Request::poll()).unwrap_err();
                assert_eq!(error, fifo_rwlock::Error::WouldBlock);
                let view: Snapshot = RwLockExt::snapshot(&lock);
                let access = |waiter: &Waiter| -> Access { waiter.access };
                assert_eq!(view.queue.first().map(access), None);

                let waited: WaitTimeoutResult =
                    Condvar::new().wait_for(&mut mutex.lock(), std::time::Duration::ZERO);
                assert!(waited.timed_out());
                assert!(Condvar::new().wait_with(&mut mutex.lock(), Request::poll()).is_err());
            }
        }
    };
}

uses_the_shared_items!(from_checked, fifo_rwlock::checked);
uses_the_shared_items!(from_checked_and_the_root, fifo_rwlock::checked, and fifo_rwlock);
#[cfg(target_os = "linux")]
uses_the_shared_items!(from_inherit, fifo_rwlock::inherit);
#[cfg(target_os = "linux")]
uses_the_shared_items!(from_inherit_and_the_root, fifo_rwlock::inherit, and fifo_rwlock);
