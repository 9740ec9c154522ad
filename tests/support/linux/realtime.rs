//! Real-time threads on one CPU.

use super::skip::skip;
use std::ffi::c_int;
use std::io::{self, Write};
use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};
use std::{hint, mem, process, thread};

/// The priority of the thread that stages a scenario, above all of its players.
pub const DIRECTOR: u32 = 90;

/// The most that a scenario needs to be allowed.
pub const WATCHDOG: Scheduling = Scheduling::fifo(DIRECTOR + 1);

/// All that the kernel shows of a thread's scheduling.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scheduling {
    pub policy: c_int,
    pub priority: u32,
    pub nice: c_int,
    pub reset_on_fork: bool,
}

impl Scheduling {
    pub const NORMAL: Self = Self::of(libc::SCHED_OTHER, 0);
    pub const DEADLINE: Self = Self::of(libc::SCHED_DEADLINE, 0);

    pub const fn of(policy: c_int, priority: u32) -> Self {
        Self {
            policy,
            priority,
            nice: 0,
            reset_on_fork: false,
        }
    }

    pub const fn fifo(priority: u32) -> Self {
        Self::of(libc::SCHED_FIFO, priority)
    }

    pub fn current() -> Self {
        // SAFETY: a `sched_attr` is plain integers, and its size is passed with it.
        unsafe {
            let mut attr: libc::sched_attr = mem::zeroed();
            let size: usize = size_of_val(&attr);
            assert_eq!(
                libc::syscall(libc::SYS_sched_getattr, 0, &mut attr, size, 0),
                0
            );
            Self {
                policy: attr.sched_policy as c_int,
                priority: attr.sched_priority,
                nice: libc::getpriority(libc::PRIO_PROCESS, 0),
                reset_on_fork: attr.sched_flags & 1 != 0,
            }
        }
    }

    /// `SCHED_DEADLINE` gets 2 ms in every 10. It is refused to a pinned thread.
    pub fn try_apply(self) -> io::Result<()> {
        self.try_apply_with(Duration::from_millis(2), Duration::from_millis(10))
    }

    /// As `try_apply`, where `SCHED_DEADLINE` gets `budget` in every `period`.
    pub fn try_apply_with(self, budget: Duration, period: Duration) -> io::Result<()> {
        let deadline: u64 = u64::from(self.policy == libc::SCHED_DEADLINE);
        let attr = libc::sched_attr {
            size: size_of::<libc::sched_attr>() as u32,
            sched_policy: self.policy as u32,
            sched_flags: self.reset_on_fork.into(),
            sched_nice: self.nice,
            sched_priority: self.priority,
            sched_runtime: deadline * budget.as_nanos() as u64,
            sched_deadline: deadline * period.as_nanos() as u64,
            sched_period: deadline * period.as_nanos() as u64,
        };
        // SAFETY: the pointer is to a whole `sched_attr`. The second call takes only integers.
        let failed: bool = unsafe {
            libc::syscall(libc::SYS_sched_setattr, 0, &attr, 0) != 0
                || libc::setpriority(libc::PRIO_PROCESS, 0, self.nice) != 0
        };
        if failed {
            Err(io::Error::last_os_error())
        } else {
            Ok(())
        }
    }

    pub fn apply(self) {
        self.try_apply()
            .unwrap_or_else(|error| panic!("cannot run as {self:?}: {error}"));
    }

    /// Whether this process may start a thread that runs so.
    pub fn is_allowed(self) -> bool {
        thread::spawn(move || self.try_apply().is_ok())
            .join()
            .unwrap()
    }

    /// As `is_allowed`, for a test. If not, it says that the test is skipped, or in CI fails it.
    pub fn or_skip(self) -> bool {
        let allowed: bool = self.is_allowed();
        if !allowed {
            skip(&format!("not allowed to run as {self:?}"));
        }
        allowed
    }
}

/// Whether this is the kernel of `tools/guest`. If not, it says that the test is skipped.
///
/// A lock that lent a deadline could hang the kernel. So a test in which a `SCHED_DEADLINE` thread
/// waits for an `inherit` lock is ignored, and starts with this, in case it is run all the same.
pub fn in_the_guest_or_skip() -> bool {
    let is_guest: bool = std::env::var_os("FIFO_RWLOCK_GUEST").is_some();
    if !is_guest {
        skip("it could hang this machine's kernel: run tools/guest");
    }
    is_guest
}

/// The CPUs that this thread may use.
pub fn cpus() -> Vec<usize> {
    // SAFETY: a `cpu_set_t` is plain integers, its size is passed with it, and indices are in it.
    unsafe {
        let mut set: libc::cpu_set_t = mem::zeroed();
        assert_eq!(libc::sched_getaffinity(0, size_of_val(&set), &mut set), 0);
        (0..libc::CPU_SETSIZE as usize)
            .filter(|&cpu| libc::CPU_ISSET(cpu, &set))
            .collect()
    }
}

pub fn pin(cpu: usize) {
    pin_to(&[cpu]);
}

pub fn pin_to(cpus: &[usize]) {
    // SAFETY: as in `cpus`.
    unsafe {
        let mut set: libc::cpu_set_t = mem::zeroed();
        cpus.iter().for_each(|&cpu| libc::CPU_SET(cpu, &mut set));
        assert_eq!(libc::sched_setaffinity(0, size_of_val(&set), &set), 0);
    }
}

/// Waits until no other real-time test of this process is running, and keeps the others waiting.
/// `direct` and `apart` call it themselves.
pub fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `scenario` on one CPU as the director. Threads that it starts inherit both.
///
/// Scenarios take turns, and a watchdog above them all ends the process if one is stuck.
pub fn direct<T: Send>(scenario: impl FnOnce() -> T + Send) -> T {
    let _turn = take_turn();
    let (alive, ended) = mpsc::channel::<()>();
    let (watching, watched) = mpsc::channel::<()>();
    thread::scope(|scope| {
        let watchdog = scope.spawn(move || {
            WATCHDOG.apply();
            watching.send(()).unwrap();
            let limit = Duration::from_secs(30);
            if ended.recv_timeout(limit) == Err(mpsc::RecvTimeoutError::Timeout) {
                let _ = writeln!(io::stderr(), "watchdog: a real-time scenario is stuck");
                process::abort();
            }
        });
        watched.recv().unwrap();
        let director = scope.spawn(|| {
            let _alive = alive;
            pin(cpus()[0]);
            Scheduling::fifo(DIRECTOR).apply();
            scenario()
        });
        let outcome: thread::Result<T> = director.join();
        watchdog.join().unwrap();
        outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// `direct`, for a test that is skipped without the privilege.
pub fn on_one_cpu(scenario: impl FnOnce() + Send) {
    if WATCHDOG.or_skip() {
        direct(scenario);
    }
}

/// Runs a test that keeps a real-time thread busy, in its turn and in a process of its own, or
/// skips it.
///
/// A thread that starts or exits takes the kernel's lock on the address space, which does not
/// inherit priority. If the busy thread starved it there, the players would wait for that lock. For
/// the same reason the test must join each of its own threads before it starts another round.
pub fn apart(test: impl FnOnce()) {
    if WATCHDOG.or_skip() {
        // The parent holds the turn for its child.
        let _turn = (!super::child::is_child()).then(take_turn);
        super::child::passes_in_child(test);
    }
}

/// One turn of a busy loop: some hundreds of instructions, and the hint to spin.
///
/// An emulator that counts instructions runs one CPU at a time. It turns to the next at that hint,
/// and otherwise only after as much as milliseconds, for which the other CPUs would stand still.
pub fn pause() {
    (0..64).for_each(|step| _ = hint::black_box(step));
    hint::spin_loop();
}

/// Keeps the CPU busy until `done`, or for `limit` at most. Says whether `done` came.
pub fn compute_until(limit: Duration, done: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !done() && start.elapsed() < limit {
        pause();
    }
    done()
}

/// Uses `work` of this thread's CPU time, however long that takes.
pub fn compute_for(work: Duration) {
    let worked = || read_clock(libc::CLOCK_THREAD_CPUTIME_ID);
    let end: Duration = worked() + work;
    compute_until(Duration::from_secs(5), || worked() >= end);
}

/// Leaves the whole process unable to raise any thread's priority.
pub fn drop_privileges() {
    let none = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: both calls only take privileges away from this process.
    unsafe {
        assert_eq!(libc::setrlimit(libc::RLIMIT_RTPRIO, &none), 0);
        assert!(libc::geteuid() != 0 || libc::setuid(65534) == 0);
    }
}

/// A clock that `Instant` does not give, such as a CPU clock.
pub fn read_clock(clock: libc::clockid_t) -> Duration {
    // SAFETY: a `timespec` is plain integers.
    let mut time: libc::timespec = unsafe { mem::zeroed() };
    // SAFETY: the pointer is valid for a write.
    assert_eq!(unsafe { libc::clock_gettime(clock, &mut time) }, 0);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// The monotonic clock's reading when `time` has passed.
pub fn timespec_in(time: Duration) -> libc::timespec {
    let end = read_clock(libc::CLOCK_MONOTONIC) + time;
    // SAFETY: a `timespec` is plain integers.
    let mut spec: libc::timespec = unsafe { mem::zeroed() };
    (spec.tv_sec, spec.tv_nsec) = (end.as_secs() as _, end.subsec_nanos() as _);
    spec
}
