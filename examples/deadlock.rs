//! A deadlock in which the two threads that hold anything only ever read.
//!
//! Each reads one lock and then the other, in opposite orders. That works until a writer queues on
//! each lock: a reader may not pass a waiting writer, which waits for the other reader. The checked
//! lock refuses the request that closes the cycle, and its panic tells the story.
//!
//! In a new project it needs `cargo add fifo-rwlock --path PATH_TO_THE_CLONE`.

use fifo_rwlock::RwLockExt;
use fifo_rwlock::checked::{RawRwLock, RwLock};
use std::thread::{self, JoinHandle};

static ROUTES: RwLock<u32> = RwLock::from_raw(RawRwLock::named("routes"), 0);
static USERS: RwLock<u32> = RwLock::from_raw(RawRwLock::named("users"), 0);

fn route() {
    let routes = ROUTES.read();
    wait_until(|| USERS.waiting() == 1);
    let users = USERS.read();
    println!("route went on, with versions {routes} and {users}");
}

fn audit() {
    let users = USERS.read();
    wait_until(|| ROUTES.waiting() == 1 && USERS.waiting() == 2);
    let routes = ROUTES.read();
    println!("audit went on, with versions {routes} and {users}");
}

/// Brings about the unlucky order, which a real program would meet only now and then.
fn wait_until(reached: impl Fn() -> bool) {
    while !reached() {
        thread::yield_now();
    }
}

fn spawn(name: &str, work: fn()) -> JoinHandle<()> {
    let thread = thread::Builder::new().name(name.to_owned());
    thread.spawn(work).expect("cannot start a thread")
}

fn main() {
    let readers = [spawn("route", route), spawn("audit", audit)];
    wait_until(|| ROUTES.is_locked() && USERS.is_locked());
    let writers = [
        spawn("reload-routes", || *ROUTES.write() += 1),
        spawn("reload-users", || *USERS.write() += 1),
    ];
    let ends = readers.into_iter().chain(writers).map(JoinHandle::join);
    let refused = ends.filter(Result::is_err).count();
    println!("{refused} of 4 threads was refused, and the others finished.");
}
