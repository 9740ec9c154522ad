//! A few variables that are zero again in every child process.
//!
//! They lie in a page of a static, which the kernel fills with zeros in a child (`MADV_WIPEONFORK`,
//! Linux 4.14). Older kernels refuse that advice, and some emulators and sandboxes ignore it. There a
//! `pthread_atfork` handler zeroes them instead, which covers `fork` but not the system call `clone`.
//!
//! Nothing is mapped, so a library that is unloaded leaves nothing behind.

use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

/// Each field is zero or false until a thread of this process sets it.
#[repr(align(16))]
pub(super) struct Wiped {
    /// The process id.
    pub(super) process: AtomicU32,
    /// One more than the number of ancestors that chose a process id.
    pub(super) generation: AtomicU32,
    /// One more than the highest thread id that an ancestor has used.
    pub(super) first_new_thread: AtomicU32,
    /// Whether the C library is known to have the right id for every thread.
    pub(super) libc_is_right: AtomicBool,
    /// Set only by `set_up`. A child that sees it knows that the kernel does not wipe the page.
    was_never_wiped: AtomicBool,
}

/// The largest page size that the architecture's kernels commonly have. The others divide it.
const PAGE: usize = cfg_select! {
    any(target_arch = "x86", target_arch = "x86_64", target_arch = "arm") => 4 << 10,
    _ => 64 << 10,
};

/// A whole page lies within this, wherever it is loaded. The static itself is not aligned to a
/// page, since older loaders ignore an alignment above their own page size. It has to start as all
/// zeros, because the kernel wipes only memory that no file backs.
static TWO_PAGES: [Wiped; 2 * PAGE / size_of::<Wiped>()] = [const { Wiped::zeroed() }; _];

impl Wiped {
    const fn zeroed() -> Self {
        Self {
            process: AtomicU32::new(0),
            generation: AtomicU32::new(0),
            first_new_thread: AtomicU32::new(0),
            libc_is_right: AtomicBool::new(false),
            was_never_wiped: AtomicBool::new(false),
        }
    }

    /// The element that starts the whole page. No other is used.
    #[inline]
    pub(super) fn get() -> &'static Self {
        const { assert!(size_of::<Self>() == align_of::<Self>()) };
        let bytes_before = TWO_PAGES.as_ptr().addr().wrapping_neg() % PAGE;
        &TWO_PAGES[bytes_before / size_of::<Self>()]
    }
}

/// Arranges for the wiping, unless an earlier call has. A child inherits the arrangement.
pub(super) fn set_up() {
    static IS_SET_UP: AtomicBool = AtomicBool::new(false);
    // Miri has no child processes.
    if cfg!(miri) || IS_SET_UP.swap(true, Relaxed) {
        return;
    }
    let wiped = Wiped::get();
    wiped.was_never_wiped.store(true, Relaxed);
    let start = ptr::from_ref(wiped).cast_mut().cast();
    // If either call fails the other may still serve, so neither result matters.
    // SAFETY: with pages no larger than `PAGE`, the advice reaches only `TWO_PAGES`, for which zeros
    // are valid. The C library forgets the handler when it unloads this code.
    unsafe {
        if libc::sysconf(libc::_SC_PAGESIZE) as usize <= PAGE {
            libc::madvise(start, PAGE, libc::MADV_WIPEONFORK);
        }
        libc::pthread_atfork(None, None, Some(wipe_if_the_kernel_did_not));
    }
}

/// Runs in the child of a `fork`. An earlier handler may have used a lock already, so this must not
/// wipe the page a second time.
extern "C" fn wipe_if_the_kernel_did_not() {
    let wiped = Wiped::get();
    if wiped.was_never_wiped.load(Relaxed) {
        wiped.process.store(0, Relaxed);
        wiped.generation.store(0, Relaxed);
        wiped.first_new_thread.store(0, Relaxed);
        wiped.libc_is_right.store(false, Relaxed);
    }
}
