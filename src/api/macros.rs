//! `reader!` and `writer!`, which hold a lock for the length of a block.

#![forbid(unsafe_code)]

/// Runs a block while holding a lock for reading, and yields the block's value.
///
/// | Form | In the block | Yields |
/// |---|---|---|
/// | `reader!(name = lock, { .. })` | `name: &T` | the block's value |
/// | `reader!(name = lock, request, { .. })` | `name: &T` | `Result<value, Error>` |
/// | `reader!(lock, { .. })` | nothing: the lock guards something else | the block's value |
/// | `reader!(lock, request, { .. })` | nothing | `Result<value, Error>` |
///
/// `lock` is a lock, a reference to one or an `Arc` of one, and is not moved. Each argument is
/// evaluated once, from left to right. If the [`Request`](crate::Request) fails, the block does not
/// run. The lock is released on every way out of the block, and `return`, `break`, `continue` and
/// `?` mean what they mean around it.
///
/// It queues, and panics, as `read` does, or with a request as
/// [`read_with`](crate::RwLockExt::read_with) does.
///
/// ```
/// use fifo_rwlock::{Request, RwLock, reader};
///
/// static BANK: RwLock<[u32; 2]> = RwLock::new([30, 12]);
///
/// assert_eq!(reader!(accounts = BANK, { accounts[0] + accounts[1] }), 42);
/// assert_eq!(reader!(accounts = BANK, Request::poll(), { accounts.len() }), Ok(2));
/// ```
#[macro_export]
macro_rules! reader {
    ($($arguments:tt)+) => {
        $crate::__bracket!(read, read_with, [], $($arguments)+)
    };
}

/// Runs a block while holding a lock for writing, or a mutex, and yields the block's value.
///
/// It has the four forms of [`reader!`], and the binding is a `&mut T`. It queues, and panics, as
/// `write` does, or with a request as [`write_with`](crate::RwLockExt::write_with) does. On a
/// [`Mutex`](crate::Mutex) it is `lock`, or [`lock_with`](crate::MutexExt::lock_with). The block
/// has no guard, so it cannot wait on a condition variable.
///
/// ```
/// use fifo_rwlock::{Mutex, Request, RwLock, writer};
/// use std::time::Duration;
///
/// static BANK: RwLock<Vec<u32>> = RwLock::new(Vec::new());
///
/// writer!(accounts = BANK, { accounts.push(5) });
/// let urgent = Request::timeout(Duration::from_millis(2)).expedited();
/// assert_eq!(writer!(accounts = BANK, urgent, { accounts.pop() }), Ok(Some(5)));
///
/// let visits = Mutex::new(0);
/// writer!(count = visits, { *count += 1 });
/// assert_eq!(visits.into_inner(), 1);
/// ```
#[macro_export]
macro_rules! writer {
    ($($arguments:tt)+) => {
        $crate::__bracket!(write, write_with, [mut], $($arguments)+)
    };
}

// The body of `reader!` and `writer!`. Not part of the API.
//
// - The lock is bound by a `match`, which keeps the temporaries of its expression alive.
// - The guard is bound by a `match` too. With a `let`, clippy would tell the user to drop it
//   sooner, and an `allow` here would also hide that lint in the user's block.
// - The rules with a request come first. If another macro has forwarded the request as an
//   expression, an attempt to parse it as a block is a compile error, not a failed match.
#[doc(hidden)]
#[macro_export]
macro_rules! __bracket {
    (
        $take:ident, $with:ident, [$($mut:tt)?],
        $name:tt = $lock:expr, $request:expr, $body:block $(,)?
    ) => {
        match (&$lock, $request) {
            (lock, request) => {
                let granted = {
                    use $crate::{__private::WriteWith as _, RwLockExt as _};
                    lock.$with(request)
                };
                match granted {
                    ::core::result::Result::Ok($($mut)? guard) => {
                        let $name = &$($mut)? *guard;
                        #[allow(clippy::diverging_sub_expression)]
                        let value = $body;
                        #[allow(unreachable_code)]
                        ::core::result::Result::Ok(value)
                    }
                    ::core::result::Result::Err(error) => ::core::result::Result::Err(error),
                }
            }
        }
    };
    ($take:ident, $with:ident, [$($mut:tt)?], $name:tt = $lock:expr, $body:block $(,)?) => {
        match &$lock {
            lock => match $crate::__take!($take, lock) {
                $($mut)? guard => {
                    let $name = &$($mut)? *guard;
                    $body
                }
            },
        }
    };
    ($take:ident, $with:ident, $mut:tt, $lock:expr, $request:expr, $body:block $(,)?) => {
        $crate::__bracket!($take, $with, $mut, _ = $lock, $request, $body)
    };
    ($take:ident, $with:ident, $mut:tt, $lock:expr, $body:block $(,)?) => {
        $crate::__bracket!($take, $with, $mut, _ = $lock, $body)
    };
    ($($other:tt)*) => {
        ::core::compile_error!("expected `[name =] lock, [request,] { block }`")
    };
}

// Takes the guard for a form that has no request. Not part of the API.
#[doc(hidden)]
#[macro_export]
macro_rules! __take {
    (read, $lock:ident) => {
        $crate::lock_api::RwLock::read($lock)
    };
    (write, $lock:ident) => {{
        use $crate::__private::{FirstChoice as _, SecondChoice as _};
        $crate::__private::probe($lock).__exclusive($lock)
    }};
}
