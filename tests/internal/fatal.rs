//! The way that the crate aborts.

use crate::sys;
use std::sync::mpsc;
use std::{io, thread};
use support::linux::child::{assert_aborted, in_child};

/// On some systems std's lock of stderr allocates when it is first used, so this also stands for
/// that: the allocator may be what is using our lock.
#[test]
fn it_does_not_take_stds_lock_of_stderr() {
    let output = in_child(|| {
        let (tell, told) = mpsc::channel();
        thread::spawn(move || {
            let _held = io::stderr().lock();
            tell.send(()).unwrap();
            loop {
                thread::park();
            }
        });
        told.recv().unwrap();
        // SAFETY: the call takes only an integer. It turns a hang into another signal.
        unsafe { libc::alarm(20) };
        sys::fatal(format_args!("reason {}", 7));
    });
    assert_aborted(&output, "fifo-rwlock: reason 7; aborting\n");
}
