//! The shims' feature `record` records crates that know nothing of fifo-rwlock.

use fifo_rwlock::record;

#[test]
fn a_recording_has_the_lines_of_an_unchanged_library() {
    record::start();
    ledger::balance();
    let recording = record::capture();
    let me = std::thread::current().id();
    let own = recording
        .entries()
        .iter()
        .filter(|entry| entry.thread == me);
    let files = Vec::from_iter(own.map(|entry| entry.at.file()));
    assert!(
        matches!(files[..], [file] if file.ends_with("ledger/src/lib.rs")),
        "{recording}"
    );
}
