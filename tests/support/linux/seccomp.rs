//! Filters on the calling thread's own system calls.

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, sock_filter};
use std::cell::Cell;
use std::ffi::{c_int, c_long};

/// From now on, this thread's call `number` gets the verdict `hit`, and any other `miss`.
pub fn filter(number: c_long, hit: u32, miss: u32) {
    let step = |code: u32, k: u32, jf: u8| sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let mut steps: [sock_filter; 4] = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, number as u32, 1),
        step(BPF_RET | BPF_K, hit, 0),
        step(BPF_RET | BPF_K, miss, 0),
    ];
    let program = libc::sock_fprog {
        len: 4,
        filter: steps.as_mut_ptr(),
    };
    // SAFETY: the program outlives the call, which copies it.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(
            libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program),
            0
        );
    }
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
