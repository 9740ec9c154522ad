//! What the locks promise through the public API: the rules of order, and each call.

#![allow(
    clippy::duplicate_mod,
    reason = "some files are compiled for each family"
)]

#[cfg(feature = "arc_lock")]
mod arc;
mod batch;
mod cases;
mod inherit_only;
mod mutex;
mod oracle;
mod support_code;

#[path = "."]
mod plain {
    mod api;
    mod macros;
    mod rules;

    use fifo_rwlock as subject;

    const MOST_BYTES: usize = 128;

    #[test]
    fn rule_12() {
        rules::too_many_readers_is_a_panic_that_leaves_the_lock_intact();
    }
}

#[cfg(target_os = "linux")]
#[path = "."]
mod inherit {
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
}
