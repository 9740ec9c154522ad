//! What each lock costs one thread.

use crate::runner::Runner;
use crate::target::{idle_cpu, nanoseconds};
use std::thread;
use support::workload::table::{figure, row, show as show_table};
use support::workload::{FIELD, INHERITING_MUTEX, median};

pub fn show(runner: &Runner) {
    let locks = [&FIELD[..], &[INHERITING_MUTEX]].concat();
    let idle: Vec<_> = thread::scope(|scope| {
        let start = |&lock| scope.spawn(move || idle_cpu(lock));
        let waiters: Vec<_> = locks.iter().map(start).collect();
        waiters.into_iter().map(|w| w.join().unwrap()).collect()
    });
    let times = |writes| {
        let rounds = runner.interleave("one thread", &locks, 41, |&lock| nanoseconds(lock, writes));
        rounds.results.into_iter().map(median).map(figure)
    };
    let rows = [
        row("", locks.iter().map(|lock| lock.name)),
        row("read, ns", times(false)),
        row("write, ns", times(true)),
        row("CPU for a wait of 1 s, µs", idle.into_iter().map(figure)),
    ];
    show_table("One thread", &rows);
}
