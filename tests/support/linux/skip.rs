//! Skipping a test that this process or machine cannot run.

use std::io::{self, Write};
use std::{env, thread};

/// Says that the calling test is skipped for this `reason`. If `CI` is set, fails it instead.
pub fn skip(reason: &str) {
    let test = thread::current().name().unwrap_or_default().to_owned();
    let message = format!("SKIPPED {test}: {reason}");
    assert!(env::var_os("CI").is_none(), "{message}");
    // Written directly, since the test harness hides what a passing test prints.
    let _ = writeln!(io::stderr(), "{message}");
}
