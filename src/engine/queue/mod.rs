//! The data structure: tokens, the inbox that they arrive in, and the list that they wait in.

mod inbox;
mod list;
mod token;

pub(crate) use inbox::Inbox;
pub(crate) use list::WaitList;
pub(crate) use token::{Entry, Terms, Token};
