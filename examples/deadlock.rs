//! A deadlock in which the two threads that hold anything only ever read.
//!
//! Each reads one lock and then the other, in opposite orders. That works until a writer queues on
//! each lock: a reader may not pass a waiting writer, which waits for the other reader.
//!
//! The program runs the two readers twice. First it runs one after the other, as a test might.
//! Nothing hangs, but the checked locks report the opposite orders as an inversion. Then it brings
//! about the deadlock. The locks refuse the request that closes the cycle, and the panic describes it.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::RwLockExt;
use fifo_rwlock::checked::{self, RawRwLock, RwLock};
use std::thread::{self, JoinHandle};

static ROUTES: RwLock<u32> = RwLock::from_raw(RawRwLock::named("routes"), 0);
static USERS: RwLock<u32> = RwLock::from_raw(RawRwLock::named("users"), 0);

fn route(pause: fn()) {
    let routes = ROUTES.read();
    pause();
    let users = USERS.read();
    println!("route went on, with versions {routes} and {users}");
}

fn audit(pause: fn()) {
    let users = USERS.read();
    pause();
    let routes = ROUTES.read();
    println!("audit went on, with versions {routes} and {users}");
}

fn wait_until(reached: impl Fn() -> bool) {
    while !reached() {
        thread::yield_now();
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let thread = thread::Builder::new().name(name.to_owned());
    thread.spawn(work).expect("cannot start a thread")
}

fn run_one_after_the_other() {
    spawn("route", || route(|| ())).join().unwrap();
    spawn("audit", || audit(|| ())).join().unwrap();
    // A test would end with `assert_eq!(checked::inversions(), [])`.
    for inversion in checked::inversions() {
        println!("{inversion}");
    }
}

/// Brings about the unlucky timing, which a real program would meet only now and then.
fn run_into_the_deadlock() {
    let after_the_writer = || wait_until(|| USERS.waiting() == 1);
    let after_everyone = || wait_until(|| ROUTES.waiting() == 1 && USERS.waiting() == 2);
    let readers = [
        spawn("route", move || route(after_the_writer)),
        spawn("audit", move || audit(after_everyone)),
    ];
    wait_until(|| ROUTES.is_locked() && USERS.is_locked());
    let writers = [
        spawn("reload-routes", || *ROUTES.write() += 1),
        spawn("reload-users", || *USERS.write() += 1),
    ];
    let ends = readers.into_iter().chain(writers).map(JoinHandle::join);
    let refused = ends.filter(Result::is_err).count();
    println!("{refused} of 4 threads was refused, and the others finished.");
}

fn main() {
    println!("One reader after the other:");
    run_one_after_the_other();
    println!("\nBoth at once, with two writers:");
    run_into_the_deadlock();
}
