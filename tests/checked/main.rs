//! What the `checked` family adds: its reports, and the deadlocks that it refuses.

mod cycles;
mod heap;
mod holders;
mod reentrant;
mod report;
