//! What the plain lock and `inherit` both promise. `inherit.rs` compiles the same suites for its own
//! `subject`.

mod api;
mod macros;
mod rules;

use fifo_rwlock as subject;

const MOST_BYTES: usize = 128;

#[test]
fn rule_12() {
    rules::too_many_readers_is_a_panic_that_leaves_the_lock_intact();
}
