//! Running part of a test in a process of its own.

use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{self, Command, ExitStatus, Output};
use std::{env, io, thread};

const MARK: &str = "FIFO_RWLOCK_TEST_CHILD";

/// Names the emulator that this program runs under, if any. The kernel cannot start it without.
const EMULATOR: &str = "FIFO_RWLOCK_TEST_EMULATOR";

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
    let program = env::current_exe().unwrap().into_os_string();
    let mut words = env::var_os(EMULATOR).into_iter().chain([program]);
    Command::new(words.next().unwrap())
        .args(words)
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

/// Forks, and runs `child` on the child's copy of `state`. The parent gets its own copy back once
/// the child has passed. An alarm stands in for the watchdog, whose thread the child lacks.
///
/// The child must need no lock of std's that another thread may hold. To start threads, it has to
/// be forked from a process of its own, in which no thread is starting or exiting.
#[track_caller]
pub fn fork<T>(state: T, child: impl FnOnce(T)) -> T {
    let mut status = 0;
    // SAFETY: the child never returns from here, and the pointer is valid for a write.
    unsafe {
        match libc::fork() {
            0 => {
                libc::alarm(20);
                let failed = catch_unwind(AssertUnwindSafe(|| child(state))).is_err();
                libc::_exit(failed.into())
            }
            -1 => panic!("fork: {}", io::Error::last_os_error()),
            id => {
                while libc::waitpid(id, &mut status, 0) != id {
                    assert_eq!(
                        io::Error::last_os_error().kind(),
                        io::ErrorKind::Interrupted
                    );
                }
            }
        }
    }
    let status = ExitStatus::from_raw(status);
    assert!(status.success(), "the child of a fork ended with {status}");
    state
}
