//! The priority ceiling lock.

mod denied;
mod raising;
mod restoring;
mod run_time;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::Duration;
use support::linux::realtime::{Scheduling, on_one_cpu};

const MS: Duration = Duration::from_millis(1);

fn panic_message(work: impl FnOnce()) -> String {
    *catch_unwind(AssertUnwindSafe(work))
        .unwrap_err()
        .downcast()
        .unwrap()
}

/// Runs `test` on a thread of each kind that is below a ceiling of 30.
fn for_each_low_thread(test: fn(Scheduling)) {
    on_one_cpu(|| {
        for own in [
            Scheduling::NORMAL,
            Scheduling {
                nice: 7,
                ..Scheduling::NORMAL
            },
            Scheduling {
                nice: -5,
                reset_on_fork: true,
                ..Scheduling::of(libc::SCHED_BATCH, 0)
            },
            Scheduling::of(libc::SCHED_IDLE, 0),
            Scheduling {
                nice: 3,
                ..Scheduling::fifo(29)
            },
            Scheduling::of(libc::SCHED_RR, 5),
        ] {
            let run = move || {
                own.apply();
                test(own);
                assert_eq!(Scheduling::current(), own);
            };
            thread::spawn(run).join().unwrap();
        }
    });
}

#[track_caller]
fn assert_raised(own: Scheduling, priority: u32) {
    assert_eq!(
        Scheduling::current(),
        Scheduling {
            policy: libc::SCHED_FIFO,
            priority,
            ..own
        }
    );
}
