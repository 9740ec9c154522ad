//! The one kind of map that the checks use. A hash map compiles to a fraction of a B-tree's code.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

pub(super) type Map<K, V> = HashMap<K, V, BuildHasherDefault<WordHasher>>;

pub(super) const fn new_map<K, V>() -> Map<K, V> {
    Map::with_hasher(BuildHasherDefault::new())
}

/// A multiplicative hash. The keys are addresses, thread ids and source locations, which no outsider
/// chooses, so they do not need std's slower one.
#[derive(Default)]
pub(super) struct WordHasher(u64);

impl Hasher for WordHasher {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.write_u64(byte.into());
        }
    }

    #[inline]
    fn write_usize(&mut self, word: usize) {
        self.write_u64(word as u64);
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        /// 2^64 divided by the golden ratio.
        const MULTIPLIER: u128 = 0x9e37_79b9_7f4a_7c15;
        // Both halves are used, so that the low bits vary even among aligned addresses.
        let product = u128::from(self.0 ^ word) * MULTIPLIER;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
