//! Waiting for other threads to get somewhere, without guessing how long that takes.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

/// Far longer than anything takes that is not stuck.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until `reached`. It naps in between, so that a thread of any priority gets to run.
#[track_caller]
pub fn until(mut reached: impl FnMut() -> bool) {
    let start = Instant::now();
    while !reached() {
        assert!(start.elapsed() < PATIENCE, "the awaited state never came");
        thread::sleep(Duration::from_micros(20));
    }
}

/// A thread, as the kernel shows it under `/proc`.
#[derive(Clone)]
pub struct Task(Option<PathBuf>);

impl Task {
    pub fn current() -> Self {
        // Wine has such a path too, but it leads to some other thread.
        let path = cfg!(target_os = "linux").then(|| Path::new("/proc/thread-self"));
        Self(path.and_then(|path| fs::canonicalize(path).ok()))
    }

    pub fn of(id: i32) -> Self {
        Self(Some(format!("/proc/self/task/{id}").into()))
    }

    pub fn read(&self, file: &str) -> Option<String> {
        fs::read_to_string(self.0.as_ref()?.join(file)).ok()
    }

    /// The real-time priority that it runs at, inherited priority included, or zero if it shares
    /// time.
    pub fn real_time_priority(&self) -> u32 {
        let stat: String = self.read("stat").expect("the thread has ended");
        // The 18th field is -1 minus that priority. The second is a name, which may have spaces.
        let mut after_name = stat.rsplit_once(')').unwrap().1.split_whitespace();
        let shown: i32 = after_name.nth(15).unwrap().parse().unwrap();
        (-1 - shown).try_into().unwrap_or(0)
    }

    /// How often it has gone to sleep, if it is asleep now.
    pub fn sleeps(&self) -> Option<u64> {
        let (count, is_asleep) = self.sleep_status()?;
        is_asleep.then_some(count)
    }

    /// Returns once it sleeps, or has slept since this call. On a slow machine, each of a thread's
    /// short sleeps may be over before another thread can see it.
    #[track_caller]
    pub fn until_it_has_slept(&self) {
        let status = || self.sleep_status().expect("the thread has ended");
        let (before, _) = status();
        until(|| status() != (before, false));
    }

    /// How often it has gone to sleep, and whether it is asleep now.
    fn sleep_status(&self) -> Option<(u64, bool)> {
        let status: String = self.read("status")?;
        let field = |name: &str| status.lines().find_map(|line| line.strip_prefix(name));
        let count: u64 = field("voluntary_ctxt_switches:")?.trim().parse().ok()?;
        Some((count, field("State:")?.trim().starts_with('S')))
    }
}

/// Whether all of `tasks` were asleep at one moment. Without `/proc`, allows them time instead.
pub fn all_asleep(tasks: &[Task]) -> bool {
    if tasks.iter().any(|task: &Task| task.0.is_none()) {
        thread::sleep(Duration::from_millis(50));
        return true;
    }
    let sweep = || -> Option<Vec<u64>> { tasks.iter().map(Task::sleeps).collect() };
    sweep().is_some_and(|first: Vec<u64>| Some(first) == sweep())
}
