//! Runs the three-thread priority inversion on one CPU, and prints how long the high thread waited
//! under each lock. Then shows how late a timeout is with and without relays, given two CPUs.
//! It needs Linux, and the privilege to use `SCHED_FIFO`.

use std::process::ExitCode;

#[cfg(target_os = "linux")]
fn main() -> ExitCode {
    use std::time::Duration;
    use support::contender::{Contender, Ours, OursInheriting, OursWithCeiling};
    use support::inversion::stage;
    use support::lateness::{Holder, REST_OF_SECTION, lateness};
    use support::linux::realtime::{WATCHDOG, cpus};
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

    fn show_timeouts(name: &str) {
        let timeouts = [Duration::from_micros(300); 200];
        let mut late = lateness::<OursInheriting>(Holder::StartedByTheBoost, false, &timeouts);
        late.sort_unstable();
        let missed = late.iter().filter(|&&late| late >= REST_OF_SECTION).count();
        print(&format!(
            "{name:<20}{:>10.1?}{missed:>20}\n",
            late[late.len() / 2]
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
    if cpus().len() < 2 {
        print("\nThe timeouts need two CPUs.\n");
        return ExitCode::SUCCESS;
    }
    print(&format!(
        "\nNow the low thread is on another CPU, and the high one asks `inherit` 200 times with a\n\
         timeout of 300µs. Does each timeout return on time, or only when the section ends?\n\n\
         {:<20}{:>10}{:>20}\n",
        "", "late by", "waited for the end"
    ));
    show_timeouts("without relays");
    match fifo_rwlock::inherit::start_relays(1) {
        Ok(()) => show_timeouts("with a relay"),
        Err(error) => print(&format!("{error}\n")),
    }
    ExitCode::SUCCESS
}

#[cfg(not(target_os = "linux"))]
fn main() -> ExitCode {
    eprintln!("Priority inheritance and the ceiling need Linux.");
    ExitCode::FAILURE
}
