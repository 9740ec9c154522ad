//! Plays one script against every policy and lock, and prints each order. See `--help`.

use std::time::Duration;
use support::classic::Classic;
use support::classic::benches::TwoBenches;
use support::classic::monitors::{TakeANumber, TwoConditions};
use support::classic::plain_monitor::PlainMonitor;
use support::classic::switches::{LightSwitch, Turnstile, WriterPriority};
use support::contender::{Contender, Ours};
use support::peers::{ParkingLot, Std};
use support::play::{Performance, play};
use support::script::{self, Step};

const ABOUT: &str = "\
Plays a script of requests on real threads against each lock. It shows the order of
granting, and how many requests were overtaken: granted after one that came later.
Only fifo-rwlock expedites. A lock with no upgradable read plays U as a write.";

fn show<L: Contender>(steps: &[Step]) {
    let performance: Performance = play::<L>(steps, Duration::ZERO);
    let (overtaken, order) = (performance.overtaken(), performance.order());
    script::print(&format!("{:<16} {overtaken:>9}  {order}\n", L::NAME));
}

fn main() {
    let steps: Vec<Step> = script::from_arguments("policies", ABOUT);
    script::print(&format!("{:<16} overtaken  order\n", "lock"));
    show::<Ours>(&steps);
    show::<Classic<PlainMonitor>>(&steps);
    show::<Classic<LightSwitch>>(&steps);
    show::<Classic<Turnstile>>(&steps);
    show::<Classic<WriterPriority>>(&steps);
    show::<Classic<TwoConditions>>(&steps);
    show::<Classic<TakeANumber>>(&steps);
    show::<Classic<TwoBenches>>(&steps);
    show::<Std>(&steps);
    show::<ParkingLot>(&steps);
    #[cfg(unix)]
    show::<support::peers::Pthread>(&steps);
}
