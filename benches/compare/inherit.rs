//! The targets of `inherit::RwLock`, against the C library's `PTHREAD_PRIO_INHERIT` mutex.

use crate::target::Bound::{AtLeast, AtMost, Free};
use crate::target::{Case, Target, Trial, limit, throughput, uncontended};
use fifo_rwlock::inherit::RawRwLock;
use support::contender::OursInheriting;
use support::workload::load::Load;
use support::workload::{Entrant, INHERITING_MUTEX, entrant};

const INHERIT: Entrant = entrant::<OursInheriting>();

pub fn targets() -> Vec<Target> {
    let locks = &[INHERIT, INHERITING_MUTEX];
    let mut targets =
        Vec::from([false, true].map(|writes| uncontended(locks, writes, AtMost(2.0))));
    for (load, least) in [
        (Load::of(2, 10), 3.0),
        (Load::of(2, 100), 1.0),
        (Load::of(8, 10), 1.0),
        (Load::of(8, 100), 1.0),
        (Load::of(64, 100), 0.9),
    ] {
        targets.push(throughput(locks, load, AtLeast(least)));
    }
    targets.push(throughput(locks, Load::of(8, 100).beside(2), Free));
    let size = Trial::new(INHERIT.name, || size_of::<RawRwLock<32>>() as f64);
    targets.push(limit("RawRwLock with 32 slots, bytes", size, 320.0));
    let picked = |target: Target| target.picked_by([Case::Inherit]);
    targets.into_iter().map(picked).collect()
}
