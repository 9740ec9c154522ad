use std::panic::catch_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

#[test]
fn one_initialiser_runs_and_every_caller_sees_its_work() {
    for _ in 0..100 {
        let (once, runs) = (Once::new(), AtomicUsize::new(0));
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    once.call_once(|| {
                        thread::yield_now();
                        runs.fetch_add(1, Relaxed);
                    });
                    assert_eq!(runs.load(Relaxed), 1);
                });
            }
        });
    }
}

#[test]
fn a_once_shows_its_state() {
    let once = Once::default();
    assert_eq!(format!("{once:?}"), "Once { state: New }");
    once.call_once_force(|found| {
        assert_eq!(found, OnceState::New);
        assert_eq!(once.state(), OnceState::InProgress);
    });
    assert!(once.state().done() && !once.state().poisoned());
    once.call_once_force(|_| panic!("it ran twice"));
}

#[test]
fn a_panic_poisons_a_once_until_a_forced_call_returns() {
    let once = Once::new();
    assert!(catch_unwind(|| once.call_once(|| panic!("on purpose"))).is_err());
    assert!(once.state().poisoned() && !once.state().done());
    assert!(catch_unwind(|| once.call_once(|| ())).is_err());
    let mut found = None;
    once.call_once_force(|state| found = Some(state));
    assert_eq!(found, Some(OnceState::Poisoned));
    once.call_once(|| panic!("it ran after completion"));
}

#[test]
fn a_fair_mutex_excludes_and_times_out() {
    let (mutex, brief) = (FairMutex::new((1, 2)), Duration::from_millis(2));
    let mut second: MappedFairMutexGuard<'_, u8> = FairMutexGuard::map(mutex.lock(), |p| &mut p.1);
    *second += 1;
    thread::scope(|scope| {
        scope.spawn(|| {
            assert!(mutex.is_locked() && mutex.try_lock().is_none());
            assert!(mutex.try_lock_for(brief).is_none());
            assert!(mutex.try_lock_until(Instant::now() + brief).is_none());
        });
    });
    drop(second);
    FairMutexGuard::unlock_fair(mutex.try_lock_for(brief).unwrap());
    assert_eq!(*mutex.try_lock().unwrap(), (1, 3));
}

#[test]
fn a_trait_can_be_implemented_for_both_mutexes() {
    trait Fairness {
        const IS_FAIR: bool;
    }
    impl Fairness for Mutex<()> {
        const IS_FAIR: bool = false;
    }
    impl Fairness for FairMutex<()> {
        const IS_FAIR: bool = true;
    }
    assert_ne!(Mutex::<()>::IS_FAIR, FairMutex::<()>::IS_FAIR);
}

#[test]
fn the_features_reach_lock_api() {
    fn serializable<T: serde_core::Serialize>(value: T) -> T {
        value
    }

    let mutex = Arc::new(serializable(ReentrantMutex::new((1, 2))));
    let whole: ArcReentrantMutexGuard<RawMutex, RawThreadId, _> = mutex.lock_arc();
    let second = owning_ref::OwningRef::new(mutex.lock()).map(|pair| &pair.1);
    assert_eq!(whole.0 + *second, 3);
}
