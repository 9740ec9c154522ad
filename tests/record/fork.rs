//! The child of a `fork` has the parent's recording, and goes on with it.

use crate::{named, on_thread, recorded, start};
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::record;
use support::linux::child::{fork, passes_in_child};
use support::scene::scene;

#[test]
fn the_child_goes_on_recording_and_the_lost_threads_stay_in_progress() {
    passes_in_child(|| {
        let _turn = start();
        let (mut scene, own) = (scene(), named("own"));
        scene.take("A", Write).take("B", Read);
        let writing = fork(own.write(), |writing| {
            drop(writing);
            on_thread("new", || drop(own.read()));
            assert_eq!(recorded(), "W+ R? W R");
            record::start();
            drop(own.write());
            assert_eq!(recorded(), "W");
        });
        assert_eq!(recorded(), "W+ R? W+");
        drop(writing);
    });
}

/// A capture and `prepare_thread` allocate while they have a buffer locked. The portable back end's
/// mutex stays locked in the child.
#[cfg(not(fifo_rwlock_portable))]
#[test]
fn the_child_can_capture_wherever_the_fork_caught_another_thread() {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    static IS_HELD_UP: AtomicBool = AtomicBool::new(false);

    passes_in_child(|| {
        let _turn = start();
        let lock = named("a");
        on_thread("ended", || drop(lock.read()));
        let hold_up = || {
            IS_HELD_UP.store(true, SeqCst);
            while IS_HELD_UP.load(SeqCst) {
                std::thread::yield_now();
            }
        };
        let work = || {
            record::prepare_thread(8);
            drop(record::capture());
        };
        let other =
            std::thread::spawn(move || support::heap::before_each_allocation(hold_up, work));
        let mut forks = 0;
        while !other.is_finished() {
            if IS_HELD_UP.load(SeqCst) {
                fork((), |()| {
                    drop(lock.write());
                    assert!(recorded().ends_with('W'));
                });
                forks += 1;
                IS_HELD_UP.store(false, SeqCst);
            }
        }
        assert!(forks >= 4, "{forks}");
    });
}
