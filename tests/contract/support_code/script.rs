//! The notation that the examples take, and what is read off a performance.

use std::time::Duration;
use support::contender::Ours;
use support::play::play;
use support::script::parse;

#[test]
fn either_case_and_any_white_space_will_do() {
    let steps = parse(" r1\tU2!\nw30 ").unwrap();
    assert_eq!(
        steps.iter().map(ToString::to_string).collect::<Vec<_>>(),
        ["R1", "U2!", "W30"]
    );
}

#[test]
fn a_bad_word_is_named() {
    for word in [
        "X1",
        "R",
        "R1!!",
        "!",
        "R-1",
        "R+1",
        "é1",
        "R1,",
        "W99999999999",
        "w1!",
    ] {
        let problem = parse(&format!("W1 {word} R2")).unwrap_err();
        assert!(problem.contains(&format!("`{word}`")), "{problem}");
    }
    assert!(parse(" ").unwrap_err().contains("empty"));
}

#[test]
fn the_recorded_times_agree_with_the_batches() {
    let performance = play::<Ours>(&parse("R1 R2 W1 R3 W2!").unwrap(), Duration::ZERO);
    assert_eq!(performance.order(), "{R1 R2} W2! W1 R3");
    assert_eq!(performance.overtaken(), 2);
    let [r1, r2, w1, r3, w2] = performance.times[..] else {
        panic!()
    };
    assert!(r2.granted < r1.released && r3.asked < r1.released);
    assert!(
        [
            r2.released,
            w2.granted,
            w2.released,
            w1.granted,
            w1.released,
            r3.granted
        ]
        .is_sorted()
    );
}
