//! Who can delay a delegated section: as for a guard, and also the helper that is running it.

use super::super::has_ready_section;
use super::{Act, BRIEF, Ice, Inside, at_each_step, freeze, rest};
use crate::{Request, RwLock, RwLockExt};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use support::linux::{child::passes_in_child, signals};
use support::stage::start;
use support::threads::until;

const FREEZE: fn(&'static str, Act, &'static str, &'static [usize]) = freeze::<RwLock<u64>>;

#[test]
fn a_release_holds_up_only_the_sections_that_it_grants() {
    FREEZE("W Wd Rd", Act::Release, "", &[1]);
    FREEZE("W Rd Rd W", Act::Release, "", &[1, 2]);
}

#[test]
fn a_delegated_request_holds_up_only_those_behind_it() {
    FREEZE("W", Act::Ask("Wd", Request::new()), "R", &[2]);
    FREEZE("W W", Act::Ask("Rd", Request::new()), "Wd", &[3]);
    FREEZE("W W", Act::Ask("Wd", BRIEF), "Wd", &[3]);
}

/// The granter stops at each step of its release, which may be before it has woken the caller.
#[test]
fn a_caller_whose_section_a_helper_has_run_does_not_depend_on_its_granter() {
    at_each_step("a granter", |at| {
        let (lock, ice) = (Arc::new(RwLock::new(0)), Ice::at(at));
        let (frost, (go, gate)) = (Arc::clone(&ice), std::sync::mpsc::channel::<()>());
        let (granter, _) = start(&lock, move |lock| {
            let held = lock.write();
            gate.recv().unwrap_err();
            frost.run(None, || drop(held));
        });
        until(|| lock.is_locked());
        let add = |lock: &RwLock<u64>| lock.write_delegated(|count| *count += 1);
        let caller = [start(&lock, add)];
        until(|| lock.waiting() == 1 && rest(&caller));
        drop(go);
        until(|| ice.is_frozen() || granter.is_finished());
        if ice.is_frozen_inside(lock.engine()) {
            ice.thaw();
        }
        let helper = [start(&lock, add)];
        until(|| rest(&helper));
        until(|| !helper[0].0.is_finished() || caller[0].0.is_finished());
        ice.thaw();
        let ([(caller, _)], [(helper, _)]) = (caller, helper);
        support::stage::join([granter, caller, helper]);
        assert_eq!(*lock.read(), 2);
        ice.is_frozen()
    });
}

/// The helper finds a section ready, because a signal handler has stopped that section's caller.
#[test]
fn a_caller_depends_on_a_helper_only_once_that_has_taken_its_section() {
    static STOPPED: AtomicBool = AtomicBool::new(false);
    extern "C" fn stop(_: libc::c_int) {
        STOPPED.store(true, SeqCst);
        until(|| !STOPPED.load(SeqCst));
    }
    let play = |at| {
        let (lock, ice) = (Arc::new(RwLock::new(Vec::new())), Ice::at(at));
        let held = lock.write();
        let caller = [start(&lock, |lock| lock.write_delegated(|log| log.push(1)))];
        until(|| lock.waiting() == 1 && rest(&caller));
        signals::send(&caller[0].0, libc::SIGUSR1);
        until(|| STOPPED.load(SeqCst));
        drop(held);

        let frost = Arc::clone(&ice);
        let help = move |lock: &RwLock<_>| {
            frost.run(None, || {
                lock.write_delegated(|log: &mut Vec<_>| log.push(2))
            });
        };
        let (helper, _) = start(&lock, help);
        until(|| ice.is_frozen() || helper.is_finished());
        // Unless the helper has taken the section, its caller has to get through alone.
        let is_alone = !ice.is_frozen_inside(lock.engine()) && has_ready_section(&lock);
        STOPPED.store(false, SeqCst);
        until(|| !is_alone || caller[0].0.is_finished());
        ice.thaw();
        let [(caller, _)] = caller;
        support::stage::join([caller, helper]);
        assert_eq!(*lock.read(), [1, 2]);
        ice.is_frozen()
    };
    passes_in_child(|| {
        signals::handle(libc::SIGUSR1, stop);
        at_each_step("a helper", play);
    });
}
