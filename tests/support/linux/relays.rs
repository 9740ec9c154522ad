//! The relays of this process, as the kernel shows them.

use crate::threads::Task;
use std::fs;

pub fn tasks() -> Vec<Task> {
    let ids = fs::read_dir("/proc/self/task").unwrap().map(|entry| {
        let name = entry.unwrap().file_name();
        name.to_str().unwrap().parse().unwrap()
    });
    let is_relay = |task: &Task| task.read("comm").as_deref() == Some("fifo-relay\n");
    ids.map(Task::of).filter(is_relay).collect()
}

/// Starts relays until the process has `count`, and returns them all.
pub fn start(count: usize) -> Vec<Task> {
    fifo_rwlock::inherit::start_relays(count).unwrap();
    tasks()
}
