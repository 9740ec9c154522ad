//! `writer!` on a mutex, and what it must go on accepting beside one.

#![deny(clippy::pedantic, clippy::nursery)]

use fifo_rwlock::{Error, Mutex, Request, RwLock, RwLockExt, writer};
use std::ops::Deref;
use std::rc::Rc;
use std::sync::{Arc, LazyLock};

const POLL: Request = Request::poll();

#[test]
fn each_form_holds_the_mutex_for_its_block() {
    let mutex = Mutex::new(vec![1]);
    writer!(list = mutex, { list.push(2) });
    assert_eq!(writer!(list = mutex, POLL, { list.pop() }), Ok(Some(2)));
    assert!(writer!(mutex, { mutex.is_locked() }));
    let inside = writer!(mutex, POLL, { writer!(mutex, POLL, {}) });
    assert_eq!(inside, Ok(Err(Error::WouldBlock)));
    assert!(!mutex.is_locked());
}

#[test]
fn whatever_dereferences_to_a_mutex_will_do() {
    static LAZY: LazyLock<Arc<Mutex<u32>>> = LazyLock::new(Arc::default);
    fn add(mutex: &impl Deref<Target = Mutex<u32>>, more: u32) {
        writer!(n = mutex, { *n += more });
    }
    let slice: Box<Mutex<[u32]>> = Box::new(Mutex::new([1, 2]));
    writer!(n = LAZY, { *n += writer!(all = slice, { all[1] }) });
    writer!(n = &&LAZY, POLL, { *n *= 10 }).unwrap();
    add(&Arc::clone(&LAZY), 3);
    assert_eq!(writer!(n = Arc::clone(&LAZY), { *n }), 23);
}

#[cfg(target_os = "linux")]
#[test]
fn so_will_an_inheriting_mutex() {
    let mutex = fifo_rwlock::inherit::Mutex::new(1);
    writer!(n = mutex, { *n += 1 });
    assert_eq!(writer!(n = mutex, POLL, { *n }), Ok(2));
}

#[test]
fn a_lock_may_be_anyones_or_generic_or_deep_in_pointers() {
    fn add<R: fifo_rwlock::lock_api::RawRwLock>(
        lock: &impl Deref<Target = fifo_rwlock::lock_api::RwLock<R, u32>>,
    ) -> u32 {
        writer!(n = lock, {
            *n += 1;
            *n
        })
    }
    fn peek(lock: &dyn RwLockExt<u32, Raw = fifo_rwlock::RawRwLock>) -> Result<u32, Error> {
        writer!(n = lock, POLL, { *n })
    }
    assert_eq!(add(&Arc::new(parking_lot::RwLock::new(1))), 2);
    assert_eq!(peek(&RwLock::new(3)), Ok(3));
    let deep = Rc::new(Box::new(Arc::new(Box::pin(RwLock::new(4)))));
    assert_eq!(writer!(n = &&deep, { *n }), 4);
}

#[test]
#[allow(clippy::default_trait_access)]
fn a_lock_may_be_of_a_type_that_is_not_yet_inferred() {
    let (bare, shared) = (Default::default(), Arc::default());
    writer!(n = bare, { *n = 1 });
    writer!(n = shared, { *n = 2 });
    let (bare, shared): (RwLock<u32>, Arc<RwLock<u32>>) = (bare, shared);
    assert_eq!((bare.into_inner(), *shared.read()), (1, 2));
}
