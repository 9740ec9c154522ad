//! The real-time measurements: `cargo bench --bench realtime`.
//!
//! Add `-- costs`, `-- crowds`, `-- waits` or `-- timeouts` for that part alone. A number sets how
//! many times `timeouts` tries each case, which is 5,000 by default.

#[cfg(target_os = "linux")]
mod costs;
#[cfg(target_os = "linux")]
mod crowds;
#[cfg(target_os = "linux")]
mod timeouts;
#[cfg(target_os = "linux")]
mod waits;

#[cfg(target_os = "linux")]
fn main() {
    const PARTS: [&str; 4] = ["costs", "crowds", "waits", "timeouts"];

    let (mut named, mut tries) = (Vec::new(), 5000);
    let arguments = std::env::args().skip(1);
    for word in arguments.filter(|word| !word.starts_with('-')) {
        match word.parse() {
            Ok(count @ 1..) => tries = count,
            _ if PARTS.contains(&word.as_str()) => named.push(word),
            _ => {
                eprintln!("realtime: `{word}` is neither a number of tries nor one of {PARTS:?}");
                std::process::exit(2);
            }
        }
    }
    if !support::linux::realtime::WATCHDOG.or_skip() {
        return;
    }
    let is_wanted = |part| named.is_empty() || named.iter().any(|word| word == part);
    if is_wanted("costs") {
        costs::measure();
    }
    if is_wanted("crowds") {
        crowds::measure();
    }
    if is_wanted("waits") {
        waits::measure();
    }
    // This comes last, since it starts relays, which cannot be stopped.
    if is_wanted("timeouts") {
        timeouts::measure(tries);
    }
}

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("This benchmark needs Linux.");
}
