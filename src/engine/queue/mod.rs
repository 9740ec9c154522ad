//! The queue's data structures. Each file uses only those above it here.
//!
//! | File | Holds |
//! |---|---|
//! | `token` | One waiting request |
//! | `inbox` | The tokens that have arrived since the last pass |
//! | `token_list`, `token_ring` | Any linked list of tokens |
//! | `wait_list` | The tokens that wait, in the order of granting |
//! | `batch` | The tokens that a pass has granted and has yet to publish |
//! | `ready` | The granted tokens whose delegated sections no thread has started |
//!
//! Each is generic in `D`, the data that the wait strategy keeps in a token.

mod batch;
mod inbox;
mod ready;
mod token;
mod token_list;
mod token_ring;
mod wait_list;

pub(crate) use batch::Batch;
pub(crate) use inbox::Inbox;
pub(crate) use ready::ReadySections;
pub(crate) use token::{Entry, Section, SectionPtr, Terms, Token, TokenData};
pub(crate) use token_list::TokenList;
pub(crate) use wait_list::WaitList;
