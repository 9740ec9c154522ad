//! Development code that the tests, examples and benchmarks share. None of it is public API.

#![allow(dead_code, reason = "each target that includes this uses a part of it")]

pub mod contender;
pub mod play;
pub mod scene;
pub mod script;
pub mod threads;
pub mod watchdog;
