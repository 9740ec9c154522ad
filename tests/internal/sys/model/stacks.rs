//! Reuses the stacks of loom's threads.
//!
//! Loom maps, guards, faults in and unmaps a stack for each thread of each run, which takes several
//! times as long as the run. It has no setting for that, so these functions stand in for libc's,
//! in the models' binary only. Anything but those stacks goes on to the kernel.

#![cfg_attr(not(target_pointer_width = "64"), allow(unused))]

use libc::{c_int, c_void, off_t};
use std::cell::Cell;

#[derive(Clone, Copy)]
struct Stack {
    base: *mut c_void,
    length: usize,
    in_use: bool,
    is_guarded: bool,
}

std::thread_local! {
    static REUSING: Cell<bool> = const { Cell::new(false) };
    static STACKS: [Cell<Option<Stack>>; loom::MAX_THREADS] =
        const { [const { Cell::new(None) }; loom::MAX_THREADS] };
}

pub(super) fn reusing(work: impl FnOnce()) {
    REUSING.set(true);
    work();
    REUSING.set(false);
}

/// Replaces the first of this thread's stacks for which `change` has a result.
fn update(change: impl Fn(Option<Stack>) -> Option<Stack>) -> Option<Stack> {
    STACKS.with(|stacks| {
        let changed = |slot: &Cell<_>| change(slot.get()).inspect(|&stack| slot.set(Some(stack)));
        stacks.iter().find_map(changed)
    })
}

#[cfg_attr(target_pointer_width = "64", unsafe(no_mangle))]
unsafe extern "C" fn mmap(
    address: *mut c_void,
    length: usize,
    access: c_int,
    flags: c_int,
    file: c_int,
    offset: off_t,
) -> *mut c_void {
    // SAFETY: these are the caller's arguments.
    let map = || unsafe {
        libc::syscall(libc::SYS_mmap, address, length, access, flags, file, offset) as *mut c_void
    };
    if !REUSING.get() || flags & libc::MAP_STACK == 0 {
        return map();
    }
    let stack = update(|stack| match stack {
        Some(stack) if stack.in_use || stack.length != length => None,
        Some(stack) => Some(Stack {
            in_use: true,
            ..stack
        }),
        None => Some(Stack {
            base: map(),
            length,
            in_use: true,
            is_guarded: false,
        }),
    });
    stack.map_or_else(map, |stack| stack.base)
}

#[cfg_attr(target_pointer_width = "64", unsafe(no_mangle))]
unsafe extern "C" fn mprotect(address: *mut c_void, length: usize, access: c_int) -> c_int {
    if update(|stack| stack.filter(|stack| stack.base == address && stack.is_guarded)).is_some() {
        return 0;
    }
    update(|stack| {
        Some(Stack {
            is_guarded: true,
            ..stack.filter(|s| s.base == address)?
        })
    });
    // SAFETY: these are the caller's arguments.
    unsafe { libc::syscall(libc::SYS_mprotect, address, length, access) as c_int }
}

#[cfg_attr(target_pointer_width = "64", unsafe(no_mangle))]
unsafe extern "C" fn munmap(address: *mut c_void, length: usize) -> c_int {
    match update(|stack| {
        Some(Stack {
            in_use: false,
            ..stack.filter(|s| s.base == address)?
        })
    }) {
        Some(_) => 0,
        // SAFETY: these are the caller's arguments.
        None => unsafe { libc::syscall(libc::SYS_munmap, address, length) as c_int },
    }
}
