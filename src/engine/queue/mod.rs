//! The data structures: tokens, the inbox that they arrive in, and the lists that they wait in.

mod batch;
mod inbox;
mod token;
mod token_list;
mod wait_list;

#[cfg(target_os = "linux")]
pub(crate) use super::strategy::inherit::pi_waiters::{Link, PiWaiters};
pub(crate) use batch::Batch;
pub(crate) use inbox::Inbox;
pub(crate) use token::{Entry, Terms, Token};
pub(crate) use token_list::TokenList;
pub(crate) use wait_list::WaitList;
