//! Two pages that the process maps once and never unmaps. A child process gets the first filled with
//! zeros (`MADV_WIPEONFORK`, Linux 4.14), and the second as its parent left it.
//!
//! They are mapped, and not a static, so that they outlast a library that is unloaded while another
//! copy of the crate uses them. Their layout is shared with those copies: see `copies`.

use super::copies;
use std::ffi::c_void;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU32};

/// The end of the wiped page.
#[repr(C)]
pub(super) struct Wiped {
    /// The process id, or zero until a thread of this process chooses it.
    pub(super) process: AtomicU32,
    /// One more than the highest thread id that an ancestor has used, or zero until that is known.
    pub(super) first_new_thread: AtomicU32,
    /// Whether the C library is known to have the right id for every thread.
    pub(super) libc_is_right: AtomicBool,
}

/// The start of the other page.
#[repr(C)]
pub(super) struct Inherited {
    /// The highest id that this process or any ancestor has used.
    pub(super) highest_process: AtomicU32,
    /// The same for thread ids.
    pub(super) highest_thread: AtomicU32,
}

#[derive(Clone, Copy)]
pub(super) struct Pages {
    pub(super) wiped: &'static Wiped,
    pub(super) inherited: &'static Inherited,
}

/// Stands for the pages' address if the kernel will not wipe a page.
const UNAVAILABLE: *mut Wiped = ptr::without_provenance_mut(1);

static ZERO: AtomicU32 = AtomicU32::new(0);

/// `Wiped::process`, or `ZERO` while there are no pages, which saves its reader a branch.
static PROCESS: AtomicPtr<AtomicU32> = AtomicPtr::new(ptr::from_ref(&ZERO).cast_mut());

/// The process id in the wiped page, or zero.
#[inline]
pub(super) fn current_process() -> u32 {
    // SAFETY: both targets last for ever. Acquire pairs with the store in `Pages::get`.
    unsafe { &*PROCESS.load(Acquire) }.load(Relaxed)
}

impl Pages {
    /// The first call maps the pages, unless another copy of the crate has. That call is normally
    /// made by the loader: see `copies`.
    pub(super) fn get() -> Option<Self> {
        let address = copies::shared_address(map, unmap);
        if address == UNAVAILABLE {
            return None;
        }
        // SAFETY: `map` put the two side by side, in memory that is never unmapped once it is
        // shared. They are atomics, for which zero is valid.
        let (wiped, inherited) = unsafe { (&*address, &*address.add(1).cast::<Inherited>()) };
        let process = wiped.process.as_ptr().cast();
        if PROCESS.load(Relaxed) != process {
            // Release pairs with `current_process`.
            PROCESS.store(process, Release);
        }
        Some(Self { wiped, inherited })
    }
}

fn page_size() -> usize {
    // SAFETY: the call has no preconditions.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

fn map() -> *mut Wiped {
    const NO_SUCH_ADVICE: libc::c_int = -1;
    let (size, access) = (page_size(), libc::PROT_READ | libc::PROT_WRITE);
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the mapping is new, and the other calls and the offsets stay within it.
    unsafe {
        let start = libc::mmap(ptr::null_mut(), 2 * size, access, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return UNAVAILABLE;
        }
        let address = start.byte_add(size).cast::<Wiped>().sub(1);
        let accepts = |advice| libc::madvise(start, size, advice) == 0;
        // Some emulators and sandboxes accept any advice, and follow none.
        if accepts(libc::MADV_WIPEONFORK) && !accepts(NO_SUCH_ADVICE) {
            return address;
        }
        unmap(address);
    }
    UNAVAILABLE
}

/// # Safety
///
/// `address` came from `map`, and has not been shared.
unsafe fn unmap(address: *mut Wiped) {
    if address != UNAVAILABLE {
        let size = page_size();
        // SAFETY: this is the whole of the mapping, which the caller says is unused.
        unsafe { libc::munmap(address.add(1).cast::<c_void>().byte_sub(size), 2 * size) };
    }
}
