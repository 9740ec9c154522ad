//! The lock itself, without names or tracing: an atomic state word in front of a queue.
//!
//! docs/design.md follows one request through this code. Read that first.
//!
//! # Terms
//!
//! - A *hold* is one granted read, upgradable read or write. A *claim* is what a request asks for.
//! - The *state word* counts the holds, and says whether any request waits (`state`). It is *open*
//!   while a request may change it directly, and otherwise *closed*.
//! - The *pending request* is the first waiter of a plain lock. It waits in the state word, and has
//!   no token until it needs to sleep.
//! - A *token* stands for one waiting request. It enters the *inbox*, which is a lock-free stack,
//!   and moves from there to the *wait list*, which is in the order of granting (`queue`).
//! - The *inner mutex* guards the wait list. A *pass* is one call of `Engine::with_pass`, which
//!   locks that mutex and begins by granting whatever can be granted (`pass`).
//! - A grant has two steps. The granter first adds the hold to the state word, and then *publishes*
//!   the grant in the token, where the waiter sees it.
//! - A *wait strategy* decides how a waiter spins, sleeps and is woken (`strategy`). It has no say
//!   in the order.
//! - A waiter of `inherit` *names* a thread by making it the owner of the priority-inheriting futex,
//!   or *PI futex*, on which the waiter blocks. The kernel then lends that thread its priority. A
//!   *relay* is a sleeping thread that stands between the two.
//! - A *slot* records one thread that holds an `inherit` lock. It is *private* while only that thread
//!   changes it, and *registered* while only a pass does (`holds`).
//! - A request's *rank* is upgrade, expedited or ordinary, and its *ticket* is its number in the order
//!   of arrival. A *poll* is a request that fails rather than wait. A *hook* lets a layer above end a
//!   wait (`options`).
//! - A *delegated* request offers its critical *section* as a closure, and a *helper* is another
//!   waiter that runs it (`delegation`).
//!
//! # Files
//!
//! Each imports only from those above it.
//!
//! | File | Job |
//! |---|---|
//! | `admission`, `state` | The rule for which holds can coexist, and the state word |
//! | `queue` | Tokens, and the lists that they are in |
//! | `options`, `outcome` | The options of a wait, and what is reported about it |
//! | `fork_stamp`, `waiter_count`, `wake_list` | Three small parts of a lock and of a pass |
//! | `holds` | The first seam: holds as a count, or with their threads. It has the fast paths. |
//! | `strategy` | The second seam: how waiters sleep and are woken |
//! | `lock` | The engine's fields |
//! | `pass` | A pass, which grants and publishes |
//! | `release` | A release, and the pass that follows it |
//! | `observe` | Snapshots and counts |
//! | `pending`, `delegation`, `cancel` | The pending request, helping, and waking a cancelled waiter |
//! | `wait` | The loop of a queued request, until it is granted or gives up |
//! | `acquire` | The course of a request, up to that loop |
//! | `condvar` | The condition variable that programs use |
//!
//! # Invariants
//!
//! `SAFETY` comments cite these by number.
//!
//! - **I1. The holds in the state word can coexist, and a hold is in the word before its grant is
//!   published.** A hold is added only by a compare-and-swap on an open word, or under I2.
//!   The one kind of hold that the word does not count is that of I9.
//! - **I2. The word is closed while any token whose arrival it has recorded waits. While `QUEUED` is
//!   set, only the owner of the inner mutex adds holds.** The fast paths compare the whole word, so
//!   they fail on a closed one. Other threads can still release, so a pass may see too many holds,
//!   but never too few.
//! - **I3. A pass leaves no request waiting that it could have granted, and whatever makes a request
//!   grantable is followed by a pass.** A release that a pass missed came after that pass closed the
//!   word, so it finds `QUEUED` and makes a pass of its own. A new waiter, or the thread that
//!   notifies it, makes a pass. A waiter that gives up grants those behind it in the same pass.
//! - **I4. A queued token is in the inbox, in one list, or with the thread that is moving it, and
//!   its thread stays inside `Token::enqueue_with`.** Exactly one `Entry` points at the token, and
//!   a grant or a withdrawal consumes that entry. `enqueue_with` aborts if it is left before that.
//! - **I5. Once a token has been listed, its cells are changed only under the inner mutex, and only
//!   its `Terms`, which never change, are read outside it. Once its grant is published only its own
//!   thread uses its cells, except under I8.** The token's status is the granter's last write to it.
//!   A wake-up that is sent later uses only an address.
//! - **I6. A pass lists every token whose arrival was recorded before the pass closed the word.** A
//!   request pushes its token before it sets `ARRIVED`, and a pass drains the inbox after it has
//!   cleared `ARRIVED`.
//! - **I7. No user code runs under the inner mutex, or while the thread-local token is queued, and
//!   nothing unwinds past a queued token.** Tracing is a layer above the engine, `snapshot`
//!   allocates outside the mutex, and a request that does run user code while it waits has a token
//!   on its stack. An unexpected kernel error aborts.
//! - **I8. On `inherit`, a waiter's PI futex names a thread that the waiter is waiting for, or one
//!   that is about to unlock that futex. The waiter does not return until that thread has unlocked
//!   it, or the waiter has taken its token off the list of PI waiters.** Names are written under the
//!   inner mutex, and a thread ends each of its passes by unlocking the futexes of the waiters that
//!   no longer wait for it. It may unlock one of those just after the mutex.
//! - **I9. On `inherit`, a read in a private slot is a hold only if the word has since been seen open,
//!   with no writer and with `PRIVATE_SLOTS` set, or if a pass has registered it. No write is granted
//!   while that bit is set, and only a pass that has registered every slot clears it.** The reader
//!   writes its slot and then loads the word; the pass closes the word and then loads the slots. All
//!   four are `SeqCst`, so at least one of the two threads sees the other.

mod acquire;
pub(crate) mod admission;
mod cancel;
mod condvar;
mod delegation;
mod fork_stamp;
pub(crate) mod holds;
mod lock;
mod observe;
pub(crate) mod options;
mod outcome;
mod pass;
mod pending;
pub(crate) mod queue;
mod release;
mod state;
pub(crate) mod strategy;
mod wait;
mod waiter_count;
mod wake_list;

pub(crate) use admission::too_many_readers;
pub(crate) use condvar::{CondvarCore, Wakeup};
pub(crate) use lock::Engine;
pub(crate) use options::WaitOptions;
pub(crate) use outcome::{Outcome, RunBy};
pub(crate) use strategy::WaitStrategy;
pub(crate) use strategy::adaptive::Adaptive;
#[cfg(target_os = "linux")]
pub(crate) use strategy::inherit::PriorityInherit;
