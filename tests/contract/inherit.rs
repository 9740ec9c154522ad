//! The suites of `main.rs`, on `inherit`.

#![cfg(target_os = "linux")]

mod api;
mod macros;
mod rules;

use fifo_rwlock::inherit as subject;

const MOST_BYTES: usize = 320;

#[test]
#[ignore = "takes half a minute unoptimised, so `.ci/sanitize address` runs it"]
fn rule_12() {
    rules::too_many_readers_is_a_panic_that_leaves_the_lock_intact();
}
