//! A `Cancellation` in the child of a `fork`.

use super::{alone, assert_free};
use fifo_rwlock::Access::Write;
use fifo_rwlock::{Cancellation, Error, Request};
use std::ptr;
use std::sync::{Arc, mpsc};
use support::linux::child::fork;
use support::stage::sleeper;
use support::subject::Subject;

on_each_lock! {
    cancelling_in_the_child_touches_no_lost_waiter,
    the_child_cancels_its_own_waiters_and_not_the_parents,
}

/// Makes any use of the stack frames below `address` fault, to a depth of 128 KiB.
fn forbid_the_frames_below(address: usize) {
    const DEPTH: usize = 128 << 10;
    // SAFETY: the frames are those of a thread that this process has lost, and it starts no other.
    unsafe {
        let top = address.next_multiple_of(libc::sysconf(libc::_SC_PAGESIZE) as usize);
        let bottom = ptr::without_provenance_mut(top - DEPTH);
        assert_eq!(libc::mprotect(bottom, DEPTH, libc::PROT_NONE), 0);
    }
}

fn cancelling_in_the_child_touches_no_lost_waiter<L: Subject>() {
    alone(|| {
        let (lock, job) = (Arc::<L>::default(), Cancellation::new());
        let (how, held) = (Request::new().cancel_on(&job), lock.take(Write));
        let (tell, told) = mpsc::channel();
        let lost = [false, true].map(|delegates| {
            let tell = tell.clone();
            let wait = move |lock: &L| {
                let on_the_stack = 0u8;
                tell.send(ptr::from_ref(&on_the_stack).addr()).unwrap();
                match delegates {
                    true => lock.delegate(Write, how, || ()),
                    false => lock.ask(Write, how).map(drop),
                }
            };
            sleeper(&lock, wait).0
        });
        drop(fork(held, |held| {
            told.try_iter().for_each(forbid_the_frames_below);
            job.cancel();
            drop(held);
            assert_eq!(lock.ask(Write, how).err(), Some(Error::Cancelled));
            assert_free(&*lock);
        }));
        assert_eq!(lost.map(|waiter| waiter.join().unwrap()), [Ok(()); 2]);
    });
}

/// The C library gives the lost thread's stack to the child's new thread.
fn the_child_cancels_its_own_waiters_and_not_the_parents<L: Subject>() {
    alone(|| {
        let (lock, job) = (Arc::<L>::default(), Cancellation::new());
        let (how, held) = (Request::new().cancel_on(&job), lock.take(Write));
        let arrive = || sleeper(&lock, move |lock| lock.ask(Write, how).err()).0;
        let lost = arrive();
        drop(fork(held, |held| {
            let newcomer = arrive();
            job.cancel();
            assert_eq!(newcomer.join().unwrap(), Some(Error::Cancelled));
            drop(held);
            assert_free(&*lock);
            assert!(!Cancellation::new().is_cancelled());
        }));
        assert_eq!(lost.join().unwrap(), None);
    });
}
