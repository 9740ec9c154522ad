//! The process's relays: starting their threads, and finding them again.

use super::{futex, process_id, scheduler, thread};
use crate::sys::{Mutex, PiFutex, Relay};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::mpsc;
use std::{io, mem, ptr};

/// A relay calls nothing but the kernel, and `mlockall` makes its whole stack resident.
const STACK_SIZE: usize = 64 << 10;

/// A node of a list that only grows. It is never freed.
struct Node {
    relay: Relay,
    /// The process that has the relay's thread. The child of a `fork` does not.
    process: u32,
    older: Option<&'static Node>,
}

static NEWEST: AtomicPtr<Node> = AtomicPtr::new(ptr::null_mut());

#[inline]
fn newest() -> Option<&'static Node> {
    // SAFETY: the pointer is null, or is that of a leaked node. Acquire pairs with `start_one`.
    unsafe { NEWEST.load(Acquire).as_ref() }.filter(|node| node.process == process_id())
}

#[inline]
pub(in crate::sys) fn iter() -> impl Iterator<Item = &'static Relay> {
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
    (iter().count()..count).try_for_each(|_| {
        start_one()
            .map_err(|error| io::Error::new(error.kind(), format!("cannot start a relay: {error}")))
    })
}

fn start_one() -> io::Result<()> {
    let (report, started) = mpsc::sync_channel(1);
    let run = move || {
        let ready = scheduler::become_time_sharing().map(|()| {
            &*Box::leak(Box::new(Node {
                relay: Relay::new(thread::id()),
                process: process_id(),
                older: newest(),
            }))
        });
        let node = ready.as_ref().ok().copied();
        _ = report.send(ready);
        drop(report);
        if let Some(node) = node {
            node.relay.serve();
            // Waiters may still name this thread, so its id must not go to another.
            loop {
                std::thread::park();
            }
        }
    };
    let builder = std::thread::Builder::new().name("fifo-relay".into());
    with_signals_blocked(|| builder.stack_size(STACK_SIZE).spawn(run))?;
    let node = started.recv().map_err(io::Error::other)??;
    // Release pairs with `newest`.
    NEWEST.store(ptr::from_ref(node).cast_mut(), Release);
    Ok(())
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
