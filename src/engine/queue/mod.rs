//! The data structures: tokens, the inbox that they arrive in, and the lists that they wait in.

mod batch;
mod inbox;
mod lane;
#[cfg(target_os = "linux")]
mod lenders;
mod list;
mod token;

pub(crate) use batch::Batch;
pub(crate) use inbox::Inbox;
pub(crate) use lane::Lane;
#[cfg(target_os = "linux")]
pub(crate) use lenders::{Lenders, Link};
pub(crate) use list::WaitList;
pub(crate) use token::{Entry, Terms, Token};
