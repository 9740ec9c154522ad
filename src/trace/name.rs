//! A lock's name in 15 bytes, which leaves the tracer's flag a place beside it. The eight bytes
//! saved let a small value share a cache line with the state word when the lock is aligned to one.

use std::ptr;

/// An `Option<&'static str>`, with the top byte of its length left out.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub(super) struct Name {
    /// Null for no name.
    start: *const u8,
    len: [u8; 7],
}

// SAFETY: it stands for a `&'static str`.
unsafe impl Send for Name {}
// SAFETY: the same.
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
