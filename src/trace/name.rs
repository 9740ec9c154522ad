//! A lock's name in 15 bytes, so that the name and the tracer's flag take 16 together.
//!
//! Speed forces the unsafe code. The flag changes at run time, so it cannot share an enum with the
//! name, and beside an `Option<&'static str>` it would make the plain lock 128 bytes rather than
//! 120. A lock that starts on a cache line would then fill two, and push the guarded value off the
//! line of the state word. Each hand-off would move two lines between the cores rather than one.
//! `cargo bench --bench compare -- layout` measures that: two threads with short sections on
//! distant cores lose about half their throughput.

use std::ptr;

/// An `Option<&'static str>`, with the top byte of its length left out.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub(super) struct Name {
    /// Null for no name.
    start: *const u8,
    len: [u8; 7],
}

// SAFETY: a `Name` is only ever read as a `&'static str`, which is `Send`.
unsafe impl Send for Name {}
// SAFETY: a `Name` is only ever read as a `&'static str`, which is `Sync`.
unsafe impl Sync for Name {}

impl Name {
    pub(super) const fn new(name: Option<&'static str>) -> Self {
        let (start, len) = match name {
            Some(name) => (name.as_ptr(), name.len()),
            None => (ptr::null(), 0),
        };
        let [len @ .., 0] = (len as u64).to_le_bytes() else {
            panic!("a lock's name must be shorter than 64 PiB");
        };
        Self { start, len }
    }

    #[inline]
    pub(super) fn get(self) -> Option<&'static str> {
        let mut len = [0; 8];
        len[..7].copy_from_slice(&self.len);
        let bytes = ptr::slice_from_raw_parts(self.start, u64::from_le_bytes(len) as usize);
        // SAFETY: the pointer is null, or it and the length are those of a `&'static str`.
        unsafe { (bytes as *const str).as_ref() }
    }
}

#[cfg(all(test, not(fifo_rwlock_loom)))]
mod tests {
    use super::Name;

    #[test]
    fn a_name_comes_back_whole() {
        let long = &*"é".repeat(40_000).leak();
        for name in [None, Some(""), Some("bank"), Some(long)] {
            assert_eq!(Name::new(name).get(), name);
        }
    }
}
