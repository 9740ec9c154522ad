//! What the plain lock and `inherit` both promise. Each suite is compiled once for each `subject`.

#![allow(clippy::duplicate_mod)]

#[path = "."]
mod plain {
    use fifo_rwlock as subject;

    const MOST_BYTES: usize = 128;

    mod api;
    mod macros;
    mod rules;

    #[test]
    fn rule_12() {
        rules::too_many_readers_is_a_panic_that_leaves_the_lock_intact();
    }
}

#[cfg(target_os = "linux")]
#[path = "."]
mod inherit {
    use fifo_rwlock::inherit as subject;

    const MOST_BYTES: usize = 320;

    mod api;
    mod macros;
    mod rules;

    #[test]
    #[ignore = "takes half a minute unoptimised, so `.ci/sanitize address` runs it"]
    fn rule_12() {
        rules::too_many_readers_is_a_panic_that_leaves_the_lock_intact();
    }
}
