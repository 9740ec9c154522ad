use family::{
    ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
    ArcRwLockWriteGuard, Condvar, MappedMutexGuard, MappedReentrantMutexGuard,
    MappedRwLockReadGuard, MappedRwLockWriteGuard, Mutex, MutexGuard, RawMutex, RawRwLock,
    RawThreadId, ReentrantMutex, ReentrantMutexGuard, RwLock, RwLockReadGuard,
    RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

#[test]
fn guards_and_mapping() {
    static PAIR: RwLock<(u32, String)> = RwLock::new((1, String::new()));
    let mut name: MappedRwLockWriteGuard<'_, String> =
        RwLockWriteGuard::map(PAIR.write(), |pair| &mut pair.1);
    name.push('a');
    drop(name);
    let name: MappedRwLockReadGuard<'_, str> = RwLockReadGuard::map(PAIR.read(), |p| p.1.as_str());
    assert_eq!((&*name, PAIR.is_locked_exclusive()), ("a", false));
    drop(name);
    let mut writing = PAIR.write();
    RwLockWriteGuard::unlocked(&mut writing, || PAIR.write().0 += 1);
    assert_eq!(writing.0, 2);
}

#[test]
fn timeouts() {
    let (lock, brief) = (RwLock::new(0), Duration::from_millis(2));
    let _reading = lock.try_read_for(brief).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            assert!(lock.try_write_for(brief).is_none());
            assert!(lock.try_write_until(Instant::now() + brief).is_none());
            assert!(lock.try_upgradable_read_for(brief).is_some());
        });
    });
}

#[test]
fn upgrades_and_downgrades() {
    let lock = RwLock::new(1);
    let mut upgradable = lock.upgradable_read();
    upgradable.with_upgraded(|value| *value += 1);
    let mut writing = RwLockUpgradableReadGuard::upgrade(upgradable);
    *writing *= 10;
    let reading = RwLockWriteGuard::downgrade(writing);
    assert_eq!(
        (*reading, lock.try_read().map(|value| *value)),
        (20, Some(20))
    );
}

#[test]
fn arc_guards() {
    let lock = Arc::new(RwLock::new(1));
    let upgradable = lock.upgradable_read_arc();
    drop(lock);
    let mut writing: ArcRwLockWriteGuard<RawRwLock, u32> =
        ArcRwLockUpgradableReadGuard::upgrade(upgradable);
    *writing += 1;
    let reading = ArcRwLockWriteGuard::downgrade(writing);
    assert_eq!(*ArcRwLockReadGuard::into_arc(reading).write(), 2);
}

#[test]
fn serde() {
    let lock: RwLock<Vec<u8>> = serde_json::from_str("[1]").unwrap();
    lock.write().push(2);
    assert_eq!(serde_json::to_string(&lock).unwrap(), "[1,2]");
    let mutex: Mutex<u8> = serde_json::from_str("3").unwrap();
    assert_eq!(serde_json::to_string(&mutex).unwrap(), "3");
}

#[test]
fn mutex_guards_and_mapping() {
    static PAIR: Mutex<(u32, String)> = Mutex::new((1, String::new()));
    let mut name: MappedMutexGuard<'_, String> = MutexGuard::map(PAIR.lock(), |pair| &mut pair.1);
    name.push('a');
    assert_eq!(format!("{PAIR:?}"), "Mutex { data: <locked> }");
    drop(name);
    let mut pair = PAIR.try_lock_for(Duration::from_millis(2)).unwrap();
    MutexGuard::unlocked(&mut pair, || PAIR.lock().0 += 1);
    MutexGuard::bump(&mut pair);
    MutexGuard::unlock_fair(pair);
    assert_eq!(format!("{PAIR:?}"), r#"Mutex { data: (2, "a") }"#);
}

#[test]
fn mutex_arc_guards() {
    let mutex = Arc::new(Mutex::new(1));
    let mut guard: ArcMutexGuard<RawMutex, u32> = mutex.lock_arc();
    let brief = Duration::from_millis(2);
    let other = thread::spawn(move || mutex.try_lock_arc_for(brief).is_none());
    assert!(other.join().unwrap());
    *guard += 1;
    assert_eq!(*ArcMutexGuard::into_arc(guard).try_lock_arc().unwrap(), 2);
}

#[test]
fn reentrant_mutexes() {
    let mutex = Arc::new(ReentrantMutex::new((1, 2)));
    let whole: ArcReentrantMutexGuard<RawMutex, RawThreadId, _> = mutex.lock_arc();
    let second: MappedReentrantMutexGuard<'_, u8> =
        ReentrantMutexGuard::map(mutex.lock(), |pair| &pair.1);
    assert_eq!(whole.0 + *second, 3);
    assert_eq!(serde_json::to_string(&*mutex).unwrap(), "[1,2]");
    let elsewhere = thread::scope(|scope| scope.spawn(|| format!("{mutex:?}")).join());
    assert_eq!(elsewhere.unwrap(), "ReentrantMutex { data: <locked> }");
}

#[test]
fn condition_variables() {
    static CHANGED: Condvar = Condvar::new();
    let (mutex, brief) = (Mutex::new(0), Duration::from_millis(2));
    let mut step = mutex.lock();
    assert!(CHANGED.wait_for(&mut step, brief).timed_out());
    let result = CHANGED.wait_while_until(&mut step, |_| true, Instant::now() + brief);
    assert_eq!((result.timed_out(), CHANGED.notify_one()), (true, false));
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut step = mutex.lock();
            *step = CHANGED.notify_all();
            CHANGED.wait_while(&mut step, |step| *step == 1);
            *step *= 10;
        });
        CHANGED.wait(&mut step);
        *step += 1;
        assert!(CHANGED.notify_one());
        drop(step);
    });
    assert_eq!(mutex.into_inner(), 20);
}

#[test]
fn a_struct_of_them_has_the_same_traits() {
    #[derive(Debug, Default)]
    struct Shared(RwLock<u8>, Mutex<u8>, Condvar);

    fn movable<T: Send + Sync + Unpin + UnwindSafe>(value: T) -> T {
        value
    }
    fn borrowable<T: RefUnwindSafe>(value: T) -> T {
        value
    }
    let Shared(lock, mutex, changed) = movable(Shared::default());
    let notified = borrowable(changed).notify_all();
    assert_eq!((*lock.read(), *mutex.lock(), notified), (0, 0, 0));
}
