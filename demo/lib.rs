//! Plays a script of requests on real threads. The tests get these modules through `support`.

pub mod contender;
pub mod play;
pub mod script;
pub mod threads;
pub mod watchdog;
