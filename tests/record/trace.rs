//! The file that `write_trace` writes.

use crate::{named, on_thread, start};
use fifo_rwlock::Access::{Read, Write};
use fifo_rwlock::{Request, record};
use serde_json::Value;
use std::io;
use support::scene::Scene;

/// A slice of the trace, with its times in nanoseconds.
#[derive(Debug)]
struct Slice {
    track: String,
    name: String,
    start: u64,
    end: u64,
    args: Value,
}

/// Captures, and reads the trace back. It requires that the slices of each track nest, as viewers do.
fn slices() -> Vec<Slice> {
    let mut json = Vec::new();
    record::capture().write_trace(&mut json).unwrap();
    let trace: Value = serde_json::from_slice(&json).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let time = |value: &Value| (value.as_f64().unwrap() * 1e3).round() as u64;
    let slice = |event: &Value| {
        let names_it =
            |other: &&Value| other["name"] == "thread_name" && other["tid"] == event["tid"];
        Slice {
            track: text(&events.iter().find(names_it).unwrap()["args"]["name"]),
            name: text(&event["name"]),
            start: time(&event["ts"]),
            end: time(&event["ts"]) + time(&event["dur"]),
            args: event["args"].clone(),
        }
    };
    let slices = Vec::from_iter(events.iter().filter(|event| event["ph"] == "X").map(slice));
    for (a, b) in slices
        .iter()
        .flat_map(|a| slices.iter().map(move |b| (a, b)))
    {
        let cross = a.start < b.start && b.start < a.end && a.end < b.end;
        assert!(a.track != b.track || !cross, "{a:?} crosses {b:?}");
    }
    slices
}

fn names(slices: &[Slice]) -> Vec<String> {
    let name = |slice: &Slice| format!("{}: {}", slice.track, slice.name);
    slices.iter().map(name).collect()
}

#[test]
fn each_thread_has_a_track_of_its_waits_and_holds() {
    let _turn = start();
    let mut scene = Scene::of(named("pose"));
    scene
        .take("A", Write)
        .take("B", Read)
        .ask("C", Read, Request::poll());
    scene.take("C", Write).release("A");

    let (slices, recording) = (slices(), record::capture());
    let expected = [
        "A: write pose",
        "B: wait to read pose",
        "B: read pose (in progress)",
        "C: wait to read pose (failed)",
        "C: wait to write pose (in progress)",
    ];
    assert_eq!(names(&slices), expected);
    let [a, b, ..] = recording.entries() else {
        unreachable!()
    };
    let since_a = |time: Option<_>| {
        std::time::Instant::duration_since(&time.unwrap(), a.asked).as_nanos() as u64
    };
    assert_eq!((slices[0].start, slices[0].end), (0, since_a(a.ended)));
    assert_eq!(
        (slices[1].start, slices[1].end),
        (since_a(Some(b.asked)), since_a(b.granted))
    );
    assert_eq!(
        (slices[2].start, slices[2].end),
        (slices[1].end, slices[4].end)
    );
    assert_eq!(slices[0].args["at"], a.at.to_string());
    assert_eq!(
        (&slices[3].args["lock"], &slices[3].args["error"]),
        (&"pose".into(), &"WouldBlock".into())
    );
}

#[test]
fn holds_that_do_not_nest_go_on_a_further_track() {
    let _turn = start();
    let locks = ["a", "b", "c", "d"].map(named);
    on_thread("walker", || {
        let mut held = locks[0].write();
        for lock in &locks[1..] {
            held = lock.write();
            // A coarse clock must tell each release from the requests around it.
            std::thread::sleep(std::time::Duration::from_micros(1));
        }
        drop(held);
    });
    let expected = [
        "walker: write a",
        "walker: write c",
        "walker (2): write b",
        "walker (2): write d",
    ];
    assert_eq!(names(&slices()), expected);
}

#[test]
fn any_name_stays_text() {
    let _turn = start();
    let name = "\"}],\\u0041\\ \n\t\u{1}\u{7f} é 🔒 \u{2028} </script>";
    on_thread(name, || drop(named(name).read()));
    let [slice] = &slices()[..] else { panic!() };
    assert_eq!(
        (&*slice.track, &slice.name),
        (name, &format!("read {name}"))
    );
    assert_eq!(slice.args["lock"], name);
}

#[test]
fn an_empty_recording_is_a_valid_trace() {
    let _turn = start();
    assert!(slices().is_empty());
}

#[test]
fn a_write_error_is_returned_wherever_it_comes() {
    let _turn = start();
    (0..200).for_each(|_| drop(named("a").read()));
    let (recording, mut whole) = (record::capture(), Vec::new());
    recording.write_trace(&mut whole).unwrap();
    for room in [0, whole.len() / 2, whole.len() - 1] {
        let error = recording.write_trace(&mut whole[..room]).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::WriteZero);
    }
}
