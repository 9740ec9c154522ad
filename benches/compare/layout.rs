//! What the plain lock would lose at 128 bytes, which is why `src/trace/name.rs` saves eight.

use crate::target::Bound::Free;
use crate::target::{Case, Target, throughput};
use support::contender::{Contender, Ours, Value};
use support::workload::load::Load;
use support::workload::{OURS, entrant};

/// The lock after eight more bytes. Its value is then on the cache line after its state word's.
#[derive(Default)]
#[repr(C)]
struct Padded(u64, Ours);

impl Contender for Padded {
    const NAME: &'static str = "8 bytes larger";

    #[inline]
    fn reading<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.1.reading(section)
    }

    #[inline]
    fn writing<R>(&self, section: impl FnOnce(&Value) -> R) -> R {
        self.1.writing(section)
    }
}

pub fn targets() -> Vec<Target> {
    let locks = &[entrant::<Padded>(), OURS];
    let target = |percent| {
        throughput(locks, Load::of(2, percent).short(), Free)
            .by_distance()
            .picked_by([Case::Layout])
    };
    [50, 100].map(target).into()
}
