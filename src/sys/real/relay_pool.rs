//! The process's relays: starting their threads, and finding them again.

use super::{AtomicU32, futex, process_id, scheduler, thread};
use crate::sys::{Mutex, PiFutex, Relay};
use std::ffi::c_void;
use std::sync::OnceLock;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::{io, mem, ptr};

/// The stack that a relay has beyond the smallest. It calls nothing but the kernel, and `mlockall`
/// makes its whole stack resident.
const SPARE_STACK: usize = 48 << 10;

/// A node of a list that only grows. It is never freed.
struct Node {
    relay: Relay,
    /// The process that has the relay's thread. The child of a `fork` does not.
    process: u32,
    older: Option<&'static Node>,
}

/// What a new thread tells its starter: its node, or why it cannot be a relay.
struct Report {
    node: OnceLock<Result<Node, io::ErrorKind>>,
    /// A futex that is 1 once `node` is set. `OnceLock::wait` would do, but ThreadSanitizer does not
    /// see the ordering inside it.
    is_made: AtomicU32,
}

impl Report {
    fn make(&self, node: Result<Node, io::ErrorKind>) -> &Result<Node, io::ErrorKind> {
        let node = self.node.get_or_init(|| node);
        // Release pairs with `wait`.
        self.is_made.store(1, Release);
        futex::wake(&self.is_made, u32::MAX, 1);
        node
    }

    fn wait(&self) -> &Result<Node, io::ErrorKind> {
        // Acquire pairs with `make`.
        while self.is_made.load(Acquire) == 0 {
            futex::wait(&self.is_made, 0, u32::MAX, None);
        }
        self.node.wait()
    }
}

static NEWEST: AtomicPtr<Node> = AtomicPtr::new(ptr::null_mut());

#[inline]
fn newest() -> Option<&'static Node> {
    // SAFETY: the pointer is null, or is that of a leaked node. Acquire pairs with `start_one`.
    unsafe { NEWEST.load(Acquire).as_ref() }.filter(|node| node.process == process_id())
}

#[inline]
pub(crate) fn iter() -> impl Iterator<Item = &'static Relay> + Clone {
    std::iter::successors(newest(), |node| node.older).map(|node| &node.relay)
}

/// Starts relays until the process has `count`.
pub(crate) fn start(count: usize) -> io::Result<()> {
    static STARTING: Mutex<()> = Mutex::new(());

    if !PiFutex::is_supported() || !futex::can_requeue_pi() {
        return Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "relays need the futex back end, and a kernel that allows FUTEX_LOCK_PI, \
             FUTEX_WAIT_REQUEUE_PI and FUTEX_CMP_REQUEUE_PI",
        ));
    }
    let _starting = STARTING.lock();
    let missing = count.saturating_sub(iter().count());
    if missing == 0 {
        return Ok(());
    }
    let started = with_signals_blocked(|| {
        let stack = smallest_stack()? + SPARE_STACK;
        (0..missing).try_for_each(|_| start_one(stack))
    });
    started.map_err(|error| io::Error::new(error.kind(), format!("cannot start a relay: {error}")))
}

fn start_one(stack: usize) -> io::Result<()> {
    let report: &'static Report = Box::leak(Box::new(Report {
        node: OnceLock::new(),
        is_made: AtomicU32::new(0),
    }));
    // SAFETY: `run_relay` expects a report that is never freed, and the thread is detached once.
    unsafe { libc::pthread_detach(spawn(stack, run_relay, ptr::from_ref(report).cast())?) };
    let node = report.wait().as_ref().map_err(|&kind| kind)?;
    // Release pairs with `newest`.
    NEWEST.store(ptr::from_ref(node).cast_mut(), Release);
    Ok(())
}

extern "C" fn run_relay(report: *mut c_void) -> *mut c_void {
    // SAFETY: `start_one` passes a report that it has leaked.
    let report: &Report = unsafe { &*report.cast() };
    // SAFETY: the name is a C string, and is shorter than the kernel's limit of 16 bytes.
    unsafe { libc::prctl(libc::PR_SET_NAME, c"fifo-relay".as_ptr()) };
    let node = scheduler::become_time_sharing().map(|()| Node {
        relay: Relay::new(thread::id()),
        process: process_id(),
        older: newest(),
    });
    if let Ok(node) = report.make(node.map_err(|error| error.kind())) {
        node.relay.serve();
        // Waiters may still name this thread, so its id must not go to another.
        loop {
            // SAFETY: the call has no arguments.
            unsafe { libc::pause() };
        }
    }
    ptr::null_mut()
}

/// The smallest stack with which a thread starts, to within a factor of two.
///
/// glibc puts a thread's thread-locals in its stack, and has no public call that gives their size.
/// It refuses a stack that is too small for them, so this tries larger ones with an empty thread.
fn smallest_stack() -> io::Result<usize> {
    extern "C" fn exit_at_once(_: *mut c_void) -> *mut c_void {
        ptr::null_mut()
    }

    let mut stack = libc::PTHREAD_STACK_MIN;
    loop {
        // SAFETY: the thread ignores its argument.
        match unsafe { spawn(stack, exit_at_once, ptr::null()) } {
            Ok(thread) => {
                // SAFETY: the thread is joinable, and is joined once.
                unsafe { libc::pthread_join(thread, ptr::null_mut()) };
                return Ok(stack);
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                stack = stack.checked_mul(2).ok_or(error)?;
            }
            Err(error) => return Err(error),
        }
    }
}

/// Starts a joinable thread with `stack` bytes of stack.
///
/// # Safety
///
/// `argument` is what `run` expects, and stays valid for as long as `run` uses it.
unsafe fn spawn(
    stack: usize,
    run: extern "C" fn(*mut c_void) -> *mut c_void,
    argument: *const c_void,
) -> io::Result<libc::pthread_t> {
    // SAFETY: both values are plain data, and the attributes are initialised before their use.
    unsafe {
        let (mut thread, mut attributes) = mem::zeroed();
        libc::pthread_attr_init(&raw mut attributes);
        let error = match libc::pthread_attr_setstacksize(&raw mut attributes, stack) {
            0 => libc::pthread_create(&raw mut thread, &attributes, run, argument.cast_mut()),
            error => error,
        };
        libc::pthread_attr_destroy(&raw mut attributes);
        match error {
            0 => Ok(thread),
            error => Err(io::Error::from_raw_os_error(error)),
        }
    }
}

/// A new thread inherits its starter's mask, so no signal reaches it even as it starts.
fn with_signals_blocked<R>(start: impl FnOnce() -> R) -> R {
    // SAFETY: a `sigset_t` is plain integers.
    let [mut all, mut before]: [libc::sigset_t; 2] = unsafe { mem::zeroed() };
    // SAFETY: both pointers are valid for reads and writes.
    unsafe {
        libc::sigfillset(&raw mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &raw const all, &raw mut before);
    }
    let result = start();
    // SAFETY: the first pointer is valid for a read, and the second may be null.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, &raw const before, ptr::null_mut()) };
    result
}
