//! Running part of a test in a process of its own.

use super::skip::skip;
use std::ffi::{c_int, c_long};
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{self, Command, ExitStatus, Output};
use std::{env, io, thread};

const MARK: &str = "FIFO_RWLOCK_TEST_CHILD";

/// Names the emulator that this program runs under, if any. The kernel cannot start it without.
const EMULATOR: &str = "FIFO_RWLOCK_TEST_EMULATOR";

/// Whether `in_child` started this process.
pub fn is_child() -> bool {
    env::var_os(MARK).is_some()
}

/// Runs the calling test again in a child process, where this call runs `body` and exits with 0.
pub fn in_child(body: impl FnOnce()) -> Output {
    if is_child() {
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
        .args(["--exact", &test, "--nocapture", "--include-ignored"])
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
    // SAFETY: the child never returns from `run`.
    run(unsafe { libc::fork() }, state, child)
}

/// As `fork`, through the system call `clone` with these `flags`. The C library does not learn of
/// it, so it runs no handlers and keeps the parent's thread id.
#[track_caller]
pub fn raw_clone<T>(flags: c_int, state: T, child: impl FnOnce(T)) -> T {
    run(clone(flags), state, child)
}

fn clone(flags: c_int) -> libc::pid_t {
    // musl keeps its list of threads locked until the thread that started this one has left
    // `pthread_create`, and the child would inherit that. Starting another thread waits for it.
    if cfg!(target_env = "musl") {
        _ = thread::Builder::new().spawn(|| ()).map(|it| it.join());
    }
    let (flags, none) = (c_long::from(flags | libc::SIGCHLD), 0 as c_long);
    // SAFETY: with no new stack and no shared memory, the call copies the process as `fork` does.
    unsafe { libc::syscall(libc::SYS_clone, flags, none, none, none, none) as libc::pid_t }
}

/// As `fork`, for a child that is process 1 of a new PID namespace. The calling thread can start no
/// thread or process afterwards.
#[track_caller]
pub fn fork_as_process_1<T>(state: T, child: impl FnOnce(T)) -> T {
    // SAFETY: the call takes only flags.
    assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWPID) }, 0);
    fork(state, child)
}

/// Whether this process may make PID namespaces. If not, says that the test is skipped.
pub fn pid_namespaces_or_skip() -> bool {
    // SAFETY: the call takes only flags, and affects only the thread that is started for it.
    let probe = thread::spawn(|| unsafe { libc::unshare(libc::CLONE_NEWPID) } == 0);
    let allowed: bool = probe.join().unwrap();
    if !allowed {
        skip("not allowed to make a PID namespace");
    }
    allowed
}

/// Runs `child` if `id` is zero, and otherwise waits for the process `id` to pass.
#[track_caller]
fn run<T>(id: libc::pid_t, state: T, child: impl FnOnce(T)) -> T {
    /// Process 1 ignores a signal that has no handler.
    extern "C" fn time_out(signal: c_int) {
        // SAFETY: this only ends the process.
        unsafe { libc::_exit(128 + signal) }
    }

    let mut status = 0;
    // SAFETY: the child never returns from here, and the pointer is valid for a write.
    unsafe {
        match id {
            0 => {
                super::signals::handle(libc::SIGALRM, time_out);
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

/// Fails unless the child of `in_child` aborted, and gave `reason`.
#[track_caller]
pub fn assert_aborted(output: &Output, reason: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{message}");
    assert!(message.contains(reason), "{message}");
}
