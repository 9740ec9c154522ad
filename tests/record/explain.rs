//! What `explain` says of a wait.

use crate::{entry_of, named, on_thread, start};
use fifo_rwlock::Access::{Read, Upgradable, Write};
use fifo_rwlock::Request;
use fifo_rwlock::record::{self, Explanation};
use std::time::Duration;
use support::scene::{Scene, Upgrade, scene};

fn threads(explanation: &Explanation) -> String {
    let names = explanation
        .behind
        .iter()
        .map(|hold| hold.thread_name.as_deref().unwrap());
    Vec::from_iter(names).join(" ")
}

#[test]
fn it_names_the_holds_of_that_lock_during_the_wait_in_order() {
    let _turn = start();
    let other = named("other");
    let _writing = other.write();
    let mut scene = Scene::of(named("pose"));
    scene.take("before", Write).release("before");
    scene
        .take("A", Read)
        .take("B", Read)
        .take("D", Write)
        .take("late", Write)
        .take("after", Read);
    scene.ask("C", Write, Request::new().expedited());
    scene
        .release("A")
        .release("B")
        .release("C")
        .release("D")
        .release("late");

    let recording = record::capture();
    let [late, b, c, d] = ["late", "B", "C", "D"].map(|name| entry_of(&recording, name));
    let explanation = recording.explain(late);
    assert_eq!(threads(&explanation), "A B C D");
    // The two reads overlap, and count once.
    let spans = [
        (Some(late.asked), b.ended),
        (c.granted, c.ended),
        (d.granted, d.ended),
    ];
    let held: Duration = spans
        .iter()
        .map(|(from, to)| to.unwrap() - from.unwrap())
        .sum();
    assert_eq!(explanation.held, held);
    assert_eq!(explanation.idle, late.granted.unwrap() - late.asked - held);
    assert!(explanation.is_complete);

    let text = explanation.to_string();
    let (lines, length) = (
        Vec::from_iter(text.lines()),
        d.ended.unwrap() - d.granted.unwrap(),
    );
    assert!(lines[0].starts_with("`late` waited ") && lines[0].contains("write on `pose`"));
    assert_eq!(
        lines[4],
        format!("  `D` held write for {length:.1?}, taken at {}", d.at)
    );
    assert_eq!(lines.len(), 6);
}

#[cfg(target_os = "linux")]
#[test]
fn a_thread_that_is_kept_off_its_cpu_shows_as_idle_time() {
    let _turn = start();
    let (lock, stall) = (std::sync::Arc::new(named("pose")), Duration::from_millis(5));
    let late = support::linux::pause::Paused::granted(&lock, |lock| drop(lock.write()));
    std::thread::sleep(stall);
    late.finish();
    let recording = record::capture();
    let explanation = recording.explain(&recording.entries()[1]);
    assert_eq!(crate::row(&explanation.behind), "W");
    assert!(explanation.idle >= stall);
}

#[test]
fn it_explains_a_wait_in_progress_a_failure_and_an_upgrade() {
    let _turn = start();
    let mut scene = scene();
    scene
        .take("A", Read)
        .take("B", Upgradable)
        .upgrade("B", Upgrade::Blocking);
    scene
        .ask("C", Write, Request::timeout(Duration::from_millis(1)))
        .outcome("C");

    let recording = record::capture();
    let [at_once, upgrade, failure] =
        ["A", "B", "C"].map(|name| recording.explain(entry_of(&recording, name)));
    assert_eq!(
        [&at_once, &upgrade, &failure].map(threads),
        ["", "A", "A B"]
    );
    assert_eq!(at_once.held + at_once.idle, Duration::ZERO);
    assert!(upgrade.idle.is_zero() && upgrade.held > failure.held && upgrade.is_complete);
    assert!(
        upgrade
            .to_string()
            .contains("is still waiting\n  `A` still holds read")
    );
    assert!(failure.to_string().contains(", and failed: "));
}

#[test]
fn it_says_when_some_of_the_time_has_been_overwritten() {
    let _turn = start();
    let (mut scene, other) = (scene(), named("other"));
    let lock = std::sync::Arc::clone(&scene.lock.lock);
    let explain = || {
        let recording = record::capture();
        recording.explain(entry_of(&recording, "late"))
    };
    on_thread("holder", || {
        record::prepare_thread(2);
        (0..5).for_each(|_| drop(other.read()));
        let writing = lock.write();
        scene.take("late", Write);
        drop((writing, other.read()));
        scene.outcome("late");
        assert_eq!(
            (&*threads(&explain()), explain().is_complete),
            ("holder", true)
        );
        drop(other.read());
    });
    assert_eq!((&*threads(&explain()), explain().is_complete), ("", false));
    assert!(
        explain()
            .to_string()
            .ends_with("may lack holds from that time.")
    );
}
