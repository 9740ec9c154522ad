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
}
