//! Filters on the calling thread's own system calls.

use crate::threads::until;
use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{seccomp_data, sock_filter};
use std::cell::Cell;
use std::ffi::{c_int, c_long, c_ulong};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use std::{io, mem, panic, thread};

/// The futex operations of priority inheritance.
pub const PI: [c_int; 4] = [
    libc::FUTEX_LOCK_PI,
    libc::FUTEX_LOCK_PI2,
    libc::FUTEX_TRYLOCK_PI,
    libc::FUTEX_UNLOCK_PI,
];

fn step(code: u32, k: u32) -> sock_filter {
    sock_filter {
        code: code as u16,
        jt: 0,
        jf: 0,
        k,
    }
}

fn load(offset: usize) -> sock_filter {
    step(BPF_LD | BPF_W | BPF_ABS, offset as u32)
}

fn skip_unless(value: u32, steps: usize) -> sock_filter {
    sock_filter {
        jf: steps as u8,
        ..step(BPF_JMP | BPF_JEQ | BPF_K, value)
    }
}

fn verdict(verdict: u32) -> sock_filter {
    step(BPF_RET | BPF_K, verdict)
}

/// Returns the listener's descriptor, if `flags` ask for one.
fn install(steps: &mut [sock_filter], flags: c_ulong) -> c_int {
    let program = libc::sock_fprog {
        len: steps.len() as u16,
        filter: steps.as_mut_ptr(),
    };
    let mode = libc::SECCOMP_SET_MODE_FILTER;
    // SAFETY: the program outlives the call, which copies it.
    let result = unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        libc::syscall(libc::SYS_seccomp, mode, flags, &program)
    };
    assert!(result >= 0, "seccomp: {}", io::Error::last_os_error());
    result as c_int
}

/// From now on, this thread's call `number` gets the verdict `hit`, and any other `miss`.
pub fn filter(number: c_long, hit: u32, miss: u32) {
    let mut steps = [
        load(mem::offset_of!(seccomp_data, nr)),
        skip_unless(number as u32, 1),
        verdict(hit),
        verdict(miss),
    ];
    install(&mut steps, 0);
}

/// The low 32 bits of one argument of a system call, under a mask.
struct Argument {
    call: c_long,
    index: usize,
    mask: u32,
}

impl Argument {
    /// The steps that give the call the verdict `hit` if the argument is one of `values`, and
    /// otherwise `miss`. Other calls are allowed.
    fn steps(&self, values: &[c_int], hit: u32, miss: u32) -> Vec<sock_filter> {
        let low_half = if cfg!(target_endian = "big") { 4 } else { 0 };
        let mut steps = vec![
            load(mem::offset_of!(seccomp_data, nr)),
            skip_unless(self.call as u32, 3 + 2 * values.len()),
            load(mem::offset_of!(seccomp_data, args) + self.index * size_of::<u64>() + low_half),
            step(BPF_ALU | BPF_AND | BPF_K, self.mask),
        ];
        for &value in values {
            steps.extend([skip_unless(value as u32, 1), verdict(hit)]);
        }
        steps.extend([verdict(miss), verdict(libc::SECCOMP_RET_ALLOW)]);
        steps
    }

    fn allow_only(&self, allowed: &[c_int]) {
        let (allow, kill) = (libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_KILL_PROCESS);
        install(&mut self.steps(allowed, allow, kill), 0);
    }
}

/// From now on, this thread's `call` kills the process unless its argument `index` is in `allowed`.
pub fn allow_only(call: c_long, index: usize, allowed: &[c_int]) {
    let mask = u32::MAX;
    Argument { call, index, mask }.allow_only(allowed);
}

const FUTEX_OPERATION: Argument = Argument {
    call: libc::SYS_futex,
    index: 1,
    mask: libc::FUTEX_CMD_MASK as u32,
};

/// From now on, this thread's futex calls kill the process unless they are one of `allowed`.
pub fn allow_only_futex(allowed: &[c_int]) {
    FUTEX_OPERATION.allow_only(allowed);
}

fn filter_futex(operations: &[c_int], hit: u32, flags: c_ulong) -> c_int {
    let mut steps = FUTEX_OPERATION.steps(operations, hit, libc::SECCOMP_RET_ALLOW);
    install(&mut steps, flags)
}

/// From now on these futex operations fail with `errno`, in this thread and those that it starts.
pub fn fail_futex(operations: &[c_int], errno: c_int) {
    filter_futex(operations, libc::SECCOMP_RET_ERRNO | errno as u32, 0);
}

/// Runs `work` on a new thread. Once it has called its argument, it and the threads that it starts
/// stop at each of these futex operations while the calling thread runs `answer`, which lets the
/// call go ahead or gives its errno.
pub fn intercept_futex<R: Send>(
    operations: &[c_int],
    work: impl FnOnce(&dyn Fn()) -> R + Send,
    mut answer: impl FnMut() -> Result<(), c_int>,
) -> R {
    // Atomics, since anything that wakes the calling thread might be intercepted.
    let (listener, working) = (AtomicI32::new(-1), AtomicBool::new(true));
    let begin = || {
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER;
        let descriptor = filter_futex(operations, libc::SECCOMP_RET_USER_NOTIF, flags);
        listener.store(descriptor, SeqCst);
    };
    thread::scope(|scope| {
        let worker = scope.spawn(|| (work(&begin), working.store(false, SeqCst)).0);
        until(|| worker.is_finished() || listener.load(SeqCst) >= 0);
        let mut failure = None;
        if let descriptor @ 0.. = listener.load(SeqCst) {
            // SAFETY: the kernel has just opened it, and nothing else closes it.
            let listener = unsafe { OwnedFd::from_raw_fd(descriptor) };
            // A panic is put off, as the threads cannot finish without their answers.
            while answer_one(&listener, || {
                if failure.is_some() || !working.load(SeqCst) {
                    return Ok(());
                }
                panic::catch_unwind(panic::AssertUnwindSafe(&mut answer))
                    .map_err(|panic| failure = Some(panic))
                    .unwrap_or(Ok(()))
            }) {}
        }
        (failure.map_or_else(|| worker.join(), Err))
            .unwrap_or_else(|panic| panic::resume_unwind(panic))
    })
}

/// False once every thread under the filter has exited.
fn answer_one(listener: &OwnedFd, answer: impl FnOnce() -> Result<(), c_int>) -> bool {
    let mut ready = libc::pollfd {
        fd: listener.as_raw_fd(),
        events: libc::POLLIN,
        revents: 0,
    };
    // SAFETY: the structures are plain integers, and each is the one that its call takes.
    unsafe {
        let mut call: libc::seccomp_notif = mem::zeroed();
        libc::poll(&mut ready, 1, -1);
        // Either call fails if a signal has interrupted the thread, which then asks again.
        if ready.revents & libc::POLLIN != 0
            && libc::ioctl(ready.fd, libc::SECCOMP_IOCTL_NOTIF_RECV, &mut call) == 0
        {
            let mut reply: libc::seccomp_notif_resp = mem::zeroed();
            reply.id = call.id;
            match answer() {
                Ok(()) => reply.flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32,
                Err(errno) => reply.error = -errno,
            }
            libc::ioctl(ready.fd, libc::SECCOMP_IOCTL_NOTIF_SEND, &mut reply);
        }
    }
    ready.revents & libc::POLLHUP == 0
}

/// From now on, this thread's call `number` fails with `errno`.
pub fn fail(number: c_long, errno: c_int) {
    filter(
        number,
        libc::SECCOMP_RET_ERRNO | errno as u32,
        libc::SECCOMP_RET_ALLOW,
    );
}

/// How many times `work` tries to yield. The thread can never really yield again.
pub fn count_yields(work: impl FnOnce()) -> usize {
    thread_local!(static YIELDS: Cell<usize> = const { Cell::new(0) });
    extern "C" fn count(_: c_int, _: *mut libc::siginfo_t, _context: *mut libc::ucontext_t) {
        YIELDS.set(YIELDS.get() + 1);
        // Here a trapped call returns its own number, and a std with debug assertions wants 0.
        #[cfg(target_arch = "x86_64")]
        // SAFETY: the kernel passes the thread's saved registers, which a handler may change.
        unsafe {
            (*_context).uc_mcontext.gregs[libc::REG_RAX as usize] = 0;
        }
    }
    // SAFETY: zero is a valid `sigaction`, and the handler has the type that its flags imply.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = count as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO;
        assert_eq!(
            libc::sigaction(libc::SIGSYS, &action, std::ptr::null_mut()),
            0
        );
    }
    filter(
        libc::SYS_sched_yield,
        libc::SECCOMP_RET_TRAP,
        libc::SECCOMP_RET_ALLOW,
    );
    work();
    YIELDS.take()
}
