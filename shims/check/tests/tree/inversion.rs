//! `checked` finds an inversion between two crates that know nothing of fifo-rwlock.

use crate::family::expected;
use fifo_rwlock::checked;

#[test]
fn checked_alone_reports_the_conflicting_orders_of_two_libraries() {
    ledger::post(5, audit::record);
    assert!(audit::reconcile());

    // The list is the whole process's, so the other tests' crates could add to it.
    let all = checked::inversions()
        .into_iter()
        .map(|found| found.to_string());
    let found = Vec::from_iter(all.filter(|message| message.contains("ledger/src")));
    assert_eq!(
        found.len(),
        usize::from(expected() == "checked"),
        "{found:#?}"
    );
    for message in found {
        println!("{message}");
        // Each crate's lock was held once and asked for once.
        assert_eq!(message.matches("ledger/src/lib.rs:").count(), 2);
        assert_eq!(message.matches("audit/src/lib.rs:").count(), 2);
    }
}
