//! A request that does not wait stays out of the kernel.

use fifo_rwlock::{Access, Request};
use support::linux::child::in_child;
use support::linux::seccomp;
use support::scene::{ACCESSES, AnyLock, HOUR, Upgrade, ask, patient_forms};

support::for_each_family! {
    on { rwlock: [plain, inherit] }
    an_uncontended_lock_makes_no_system_call,
}

fn an_uncontended_lock_makes_no_system_call<L: AnyLock>() {
    const DONE: i32 = 42;
    let output = in_child(|| {
        let (lock, mut forms) = (L::default(), patient_forms());
        forms.push(Request::poll());
        seccomp::filter(
            libc::SYS_exit_group,
            libc::SECCOMP_RET_ALLOW,
            libc::SECCOMP_RET_KILL_PROCESS,
        );
        for &form in &forms {
            ACCESSES
                .into_iter()
                .for_each(|access| drop(ask(&lock, access, form).unwrap()));
            drop((
                lock.read_with(Request::new()),
                lock.read_with(form),
                lock.upgradable_read_with(form),
            ));
            for how in [Upgrade::Blocking, Upgrade::Poll, Upgrade::For(HOUR)] {
                let writing = ask(&lock, Access::Upgradable, form).unwrap().upgrade(how);
                drop(
                    writing
                        .downgrade(Access::Upgradable)
                        .downgrade(Access::Read),
                );
            }
        }
        // SAFETY: this only ends the process.
        unsafe { libc::_exit(DONE + (lock.waiting() + lock.take_peak_waiting()) as i32) }
    });
    assert_eq!(output.status.code(), Some(DONE), "{}", output.status);
}
