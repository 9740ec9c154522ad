//! Running part of a test in a process of its own.

use std::process::{self, Command, Output};
use std::{env, thread};

const MARK: &str = "FIFO_RWLOCK_TEST_CHILD";

/// Runs the calling test again in a child process, where this call runs `body` and exits with 0.
pub fn in_child(body: impl FnOnce()) -> Output {
    if env::var_os(MARK).is_some() {
        // SAFETY: this only turns off core dumps.
        unsafe { libc::prctl(libc::PR_SET_DUMPABLE, 0) };
        body();
        println!("{MARK} finished");
        process::exit(0);
    }
    let test: String = thread::current()
        .name()
        .expect("a test's thread")
        .to_owned();
    let mut child = Command::new(env::current_exe().unwrap());
    child
        .args(["--exact", &test, "--nocapture"])
        .env(MARK, "1")
        .output()
        .unwrap()
}

/// As `in_child`, for a `body` that must run to its end.
pub fn passes_in_child(body: impl FnOnce()) {
    let output: Output = in_child(body);
    let finished: bool = String::from_utf8_lossy(&output.stdout).contains(MARK);
    assert!(
        finished,
        "{}: {}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
}
