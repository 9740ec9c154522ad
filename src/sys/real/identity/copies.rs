//! Makes all copies of the crate in a process use the same `pages`.
//!
//! A program and a library that it loads each have their own statics, and may share a lock. If they
//! disagreed on the process id, each would discard the other's waiters as an ancestor's. They cannot
//! share a symbol, since neither a Rust program nor a `cdylib` exports those of its dependencies. So
//! each copy has an ELF note that leads to its `ADDRESS`, and a new copy reads the others' notes.

use super::pages::Wiped;
use std::ffi::{c_int, c_void};
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::{ptr, slice};

/// Null until this copy has found or mapped the pages.
static ADDRESS: AtomicPtr<Wiped> = AtomicPtr::new(ptr::null_mut());

/// The note's owner, and its type, which has to change if the layout or use of the pages does.
const NAME: &[u8] = b"fifo-rwlock\0";
const VERSION: u32 = 1;

// The note's content is the distance from itself to `ADDRESS`. The linker works that out, so the
// note needs no relocation and stays read-only. A Rust static cannot express it.
#[cfg(any(
    target_arch = "x86",
    target_arch = "x86_64",
    target_arch = "arm",
    target_arch = "aarch64",
    target_arch = "riscv32",
    target_arch = "riscv64",
    target_arch = "loongarch64",
))]
std::arch::global_asm!(
    ".hidden {address}",
    ".pushsection .note.fifo-rwlock, \"a\", %note",
    ".balign 4",
    ".long {name_size}, 4, {version}",
    ".asciz \"fifo-rwlock\"",
    ".long {address} - .",
    ".popsection",
    name_size = const NAME.len(),
    version = const VERSION,
    address = sym ADDRESS,
);

/// The loader calls this, before `main` or within `dlopen`. So no request has to map the pages, take
/// the loader's lock or make a system call for its id, and no two copies set up at once. A lock that
/// an earlier constructor uses still works: it does the set-up itself.
#[used]
#[unsafe(link_section = ".init_array")]
static SET_UP: extern "C" fn() = {
    extern "C" fn set_up() {
        super::process_id();
    }
    set_up
};

/// The address that this or another copy already has, or else one from `map`. Threads that race here
/// do not wait for each other: each maps, and the losers `unmap`.
// Never inlined into another library, which could not link to the hidden `ADDRESS`.
#[inline(never)]
pub(super) fn shared_address(map: fn() -> *mut Wiped, unmap: unsafe fn(*mut Wiped)) -> *mut Wiped {
    // Each acquire in this file pairs with the release below, of this copy or of another.
    let known = ADDRESS.load(Acquire);
    if !known.is_null() {
        return known;
    }
    let found = find();
    let address = found.unwrap_or_else(map);
    match ADDRESS.compare_exchange(ptr::null_mut(), address, AcqRel, Acquire) {
        Ok(_) => address,
        Err(winner) => {
            if found.is_none() {
                // SAFETY: this thread mapped it, and has shown it to no other.
                unsafe { unmap(address) };
            }
            winner
        }
    }
}

/// The first `ADDRESS` that is set, among all loaded objects.
fn find() -> Option<*mut Wiped> {
    unsafe extern "C" fn visit(info: *mut libc::dl_phdr_info, _: usize, out: *mut c_void) -> c_int {
        // SAFETY: the loader describes an object that stays loaded during this call, and `out` is
        // the variable below.
        unsafe {
            let found = find_in_object(&*info);
            out.cast::<Option<*mut Wiped>>().write(found);
            found.is_some().into()
        }
    }
    let mut found = None::<*mut Wiped>;
    // SAFETY: `visit` gets the pointer that it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut found).cast()) };
    found
}

/// # Safety
///
/// `object` is the loader's description of an object that stays loaded.
unsafe fn find_in_object(object: &libc::dl_phdr_info) -> Option<*mut Wiped> {
    if object.dlpi_phdr.is_null() {
        return None;
    }
    // SAFETY: the caller says that these are the object's program headers.
    let headers = unsafe { slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
    let of_type = |kind| headers.iter().filter(move |header| header.p_type == kind);
    // Notes that are aligned to 8 have other padding, and a segment of their own.
    let segments = of_type(libc::PT_NOTE).filter(|notes| {
        let end = notes.p_vaddr + notes.p_memsz;
        let mut loaded = of_type(libc::PT_LOAD);
        notes.p_align <= 4
            && loaded
                .any(|load| load.p_vaddr <= notes.p_vaddr && end <= load.p_vaddr + load.p_memsz)
    });
    for segment in segments {
        let start = object.dlpi_addr.wrapping_add(segment.p_vaddr) as usize;
        let start = ptr::with_exposed_provenance::<u8>(start);
        // SAFETY: the notes lie within a loaded segment, and nothing writes to them.
        let mut notes = unsafe { slice::from_raw_parts(start, segment.p_memsz as usize) };
        while let Some((kind, name, content)) = next_note(&mut notes) {
            if let (VERSION, NAME, Ok(distance)) = (kind, name, content.try_into()) {
                let distance = i32::from_ne_bytes(distance) as isize;
                let target = content.as_ptr().addr().wrapping_add_signed(distance);
                // SAFETY: such a note leads to an `ADDRESS` in the same object.
                let slot = unsafe { &*ptr::with_exposed_provenance::<AtomicPtr<Wiped>>(target) };
                let address = slot.load(Acquire);
                if !address.is_null() {
                    return Some(address);
                }
            }
        }
    }
    None
}

/// Takes one note from the front of `notes`, and returns its type, name and content.
fn next_note<'a>(notes: &mut &'a [u8]) -> Option<(u32, &'a [u8], &'a [u8])> {
    let mut take = |size: u32| {
        let padded = notes.split_off(..size.checked_next_multiple_of(4)? as usize)?;
        padded.get(..size as usize)
    };
    let mut word = || Some(u32::from_ne_bytes(take(4)?.try_into().ok()?));
    let (name_size, content_size, kind) = (word()?, word()?, word()?);
    Some((kind, take(name_size)?, take(content_size)?))
}
