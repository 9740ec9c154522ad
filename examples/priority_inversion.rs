//! Runs the three-thread priority inversion on one CPU, and prints how long the high thread waited
//! under each lock. It needs Linux, and the privilege to use `SCHED_FIFO`.

use std::process::ExitCode;

#[cfg(target_os = "linux")]
fn main() -> ExitCode {
    use std::time::Duration;
    use support::contender::{Contender, Ours, OursInheriting, OursWithCeiling};
    use support::inversion::stage;
    use support::linux::realtime::WATCHDOG;
    use support::peers::{ParkingLot, Std};
    use support::script::print;

    const SECTION: Duration = Duration::from_millis(5);
    const DISTRACTIONS: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(200)];

    fn show<L: Contender>() {
        let waits: [Duration; 2] = DISTRACTIONS.map(|distraction: Duration| {
            // Linux stops real-time threads that use most of a second.
            std::thread::sleep(distraction / 2);
            stage::<L>(SECTION, distraction).high_waited
        });
        print(&format!(
            "{:<20}{:>10.1?}{:>10.1?}\n",
            L::NAME,
            waits[0],
            waits[1]
        ));
    }

    if !WATCHDOG.is_allowed() {
        eprintln!(
            "This needs CAP_SYS_NICE, or an RLIMIT_RTPRIO of at least {}.",
            WATCHDOG.priority
        );
        return ExitCode::FAILURE;
    }
    print(&format!(
        "On one CPU, a low thread holds the lock with {SECTION:?} of work left. A high thread\n\
         asks for it, and a medium thread computes. How long does the high one wait?\n\n\
         {:<20}{:>10?}{:>10?}\n",
        "medium computes for", DISTRACTIONS[0], DISTRACTIONS[1]
    ));
    show::<Std>();
    show::<ParkingLot>();
    show::<Ours>();
    show::<OursInheriting>();
    show::<OursWithCeiling>();
    ExitCode::SUCCESS
}

#[cfg(not(target_os = "linux"))]
fn main() -> ExitCode {
    eprintln!("Priority inheritance and the ceiling need Linux.");
    ExitCode::FAILURE
}
