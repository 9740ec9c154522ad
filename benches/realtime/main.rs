//! The real-time measurements: `cargo bench --bench realtime`. Add `-- periodic` or `-- timeouts`
//! for that part alone.

#[cfg(target_os = "linux")]
mod measure;
#[cfg(target_os = "linux")]
mod timeouts;

#[cfg(target_os = "linux")]
fn main() {
    const PARTS: [(&str, fn()); 2] = [("periodic", measure::main), ("timeouts", timeouts::measure)];

    let words = Vec::from_iter(
        std::env::args()
            .skip(1)
            .filter(|word| !word.starts_with('-')),
    );
    let names = PARTS.map(|(name, _)| name);
    if let Some(word) = words.iter().find(|word| !names.contains(&word.as_str())) {
        eprintln!("realtime: did not understand `{word}`: expected one of {names:?}");
        std::process::exit(2);
    }
    if support::linux::realtime::WATCHDOG.or_skip() {
        let wanted = |name| words.is_empty() || words.iter().any(|word| word == name);
        PARTS
            .iter()
            .filter(|part| wanted(part.0))
            .for_each(|part| part.1());
    }
}

#[cfg(not(target_os = "linux"))]
fn main() {
    eprintln!("This benchmark needs Linux.");
}
