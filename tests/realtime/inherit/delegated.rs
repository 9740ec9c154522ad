//! A delegated call lends and receives priority as a guard does.

use super::director::{Director, LOW, SECTION, URGENT, is_bounded, is_inverted, shared};
use support::linux::realtime::{apart, compute_for};
use support::scene::AnyLock;

fn behind_a_low_threads_section<L: AnyLock>(director: &mut Director) {
    let (lock, start, served) = (shared::<L>(), director.start, director.served);
    let go = director.go;
    director.spawn_asleep(LOW, move || {
        lock.write_delegated(|_| {
            go.wait();
            compute_for(SECTION);
        });
    });
    director.spawn_asleep(URGENT, move || {
        start.wait();
        lock.read_delegated(|_| served.give());
    });
}

#[test]
fn a_medium_thread_does_not_delay_a_section_behind_a_section() {
    apart(|| {
        assert!(is_bounded(
            behind_a_low_threads_section::<fifo_rwlock::inherit::RwLock<u64>>
        ));
        assert!(is_inverted(
            behind_a_low_threads_section::<fifo_rwlock::RwLock<u64>>
        ));
    });
}
