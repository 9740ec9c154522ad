//! What the `checked` family adds: its reports, the deadlocks that it refuses, and the inversions
//! that it finds.

mod cancellation;
mod cycles;
mod heap;
mod holders;
mod inversions;
mod reentrant;
mod report;
