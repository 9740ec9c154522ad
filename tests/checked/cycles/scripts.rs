//! Who is refused, in written scripts and in seeded ones.

use super::model::{Action, Model, Rank, Step, Verdict, Want};
use super::replay::{MUTEX, Replay, THREADS};
use fastrand::Rng;
use fifo_rwlock::Access::{Read, Upgradable, Write};

/// `1Ra` has thread 1 ask to read lock a, of a, b, c and the mutex m. `^` upgrades, `v` downgrades
/// a write to a read, and `-` releases a write. `!` after it is expedited, and `?` timed.
fn parse(word: &str) -> Step {
    let [who, verb, lock, ..] = *word.as_bytes() else {
        panic!("`{word}` is too short")
    };
    let ask = |access, rank: Rank| {
        Action::Ask(Want {
            access,
            rank: [rank, Rank::Expedited][usize::from(word.contains('!'))],
            timed: word.contains('?'),
        })
    };
    Step {
        who: usize::from(who - b'0'),
        lock: "abcm".find(char::from(lock)).unwrap(),
        action: match verb {
            b'R' => ask(Read, Rank::Ordinary),
            b'U' => ask(Upgradable, Rank::Ordinary),
            b'W' => ask(Write, Rank::Ordinary),
            b'^' => ask(Write, Rank::Upgrade),
            b'v' => Action::Downgrade(Write, Read),
            b'-' => Action::Release(Write),
            _ => panic!("`{word}` has no verb"),
        },
    }
}

/// The threads that are refused. All others are granted in the end, or time out.
fn refused(script: &str) -> Vec<usize> {
    let mut replay = Replay::new();
    let steps = script.split_whitespace().map(parse);
    let refused = steps.flat_map(|step| match replay.step(step) {
        Verdict::Nobody => vec![],
        Verdict::Cycle(who) => vec![who],
        Verdict::OwnHold(all) => all,
        Verdict::Open => panic!("{script} has a race"),
    });
    let refused = refused.collect();
    replay.finish()();
    refused
}

#[test]
fn of_two_threads_that_ask_for_each_others_lock_the_second_is_refused() {
    assert_eq!(refused("1Wa 2Wb 1Wb 2Wa"), [2]);
    assert_eq!(refused("1Wa 2Wm 2Ra 1Wm"), [1]);
    assert_eq!(refused("1Ua 2Ub 1Ub! 2Ua!"), [2]);
    assert_eq!(refused("1Wa 2Wb 1Wb 2Wa 2Ra 2Ua!"), [2, 2, 2]);
}

#[test]
fn a_cycle_through_the_queue_is_refused_whoever_closes_it() {
    assert_eq!(refused("1Ra 2Rb 3Wa 4Wb 1Rb 2Ra"), [2]);
    assert_eq!(refused("1Ra 2Wm 3Wa 2Ra 1Wm"), [1]);
    assert_eq!(refused("1Ua 2Wb 3Ua 2Ra 1Rb"), [1]);
}

#[test]
fn holds_that_share_and_requests_that_pass_make_no_cycle() {
    assert_eq!(refused("1Ra 2Rb 1Rb 2Ra"), [0; 0]);
    assert_eq!(refused("1Ra 2Rb 3Wa 4Wb 1Rb 2Ra!"), [0; 0]);
    assert_eq!(refused("1Ra 3Ua 2Wb 1Wb 2Ua"), [0; 0]);
    assert_eq!(refused("1Ra 3Ua 2Wb 1Wb 2Ua 4Wa"), [0; 0]);
}

#[test]
fn an_upgrade_is_part_of_a_cycle() {
    assert_eq!(refused("1Ua 1Wb 2Ra 2Rb 1^a"), [1]);
    assert_eq!(refused("1Ua 1Wb 2Ra 1^a 2Rb"), [2]);
    assert_eq!(refused("1Ua 2Ra 3Wb 1^a 3Ra! 2Rb"), [2]);
}

#[test]
fn a_request_that_closes_a_cycle_by_overtaking_is_refused_though_it_holds_nothing() {
    assert_eq!(refused("1Ra 3Ua 2Wb 2Ua 1Wb 4Wa!"), [4]);
    assert_eq!(refused("1Ra 3Ua 2Wb 2Ua 1Wb 0Wa 4Wa!"), [4]);
    assert_eq!(refused("1Ra 3Ua 2Wb 2Ua 1Wb 3^a"), [3]);
}

#[test]
fn a_waiter_that_is_overtaken_for_its_own_hold_is_the_only_one_refused() {
    assert_eq!(refused("1Ra 2Ua 1Ua 3Wa!"), [1]);
    assert_eq!(refused("1Ra 1Wb 2Ua 4Ra 1Ua 4Wb 2^a"), [1]);
}

#[test]
fn a_released_or_downgraded_hold_counts_for_what_it_is_now() {
    assert_eq!(refused("1Wa 1-a 2Wb 3Wa 1Wb 2Wa"), [0; 0]);
    assert_eq!(refused("1Wa 1va 3Ua 2Wb 1Wb 2Ua"), [0; 0]);
    assert_eq!(refused("1Wa 2Wb 2Wa 1va 1Wb"), [1]);
}

#[test]
fn a_cycle_with_a_timed_request_in_it_is_left_to_end_by_itself() {
    let scripts = [
        "1Wa 2Wb 1Wb? 2Wa",
        "1Wa 2Wb 1Wb 2Wa?",
        "1Ra 2Wb 3Wa? 2Ra 1Wb",
    ];
    std::thread::scope(|scope| {
        for script in scripts {
            scope.spawn(move || assert_eq!(refused(script), [0; 0]));
        }
    });
}

/// Whether the model knows the result of `step`, and a thread is then left to take the next.
pub fn is_playable(model: &Model, step: Step) -> bool {
    let mut after = model.clone();
    after.step(step) != Verdict::Open && !(0..THREADS).all(|who| after.waits(who))
}

pub fn any_step(rng: &mut Rng, model: &Model) -> Step {
    let running: Vec<_> = (0..THREADS).filter(|&who| !model.waits(who)).collect();
    let (who, lock) = (running[rng.usize(..running.len())], rng.usize(..=MUTEX));
    let mut holds = model.0[lock].holds.iter().filter(|hold| hold.0 == who);
    let mut want = Want {
        access: [Read, Read, Read, Upgradable, Write][rng.usize(..5)],
        rank: [Rank::Ordinary, Rank::Expedited][usize::from(rng.u8(..4) == 0)],
        timed: rng.u8(..6) == 0,
    };
    if lock == MUTEX {
        want.access = Write;
    }
    let action = match (holds.next_back().map(|hold| hold.1), rng.u8(..6)) {
        (None, _) | (_, 0) => Action::Ask(want),
        (Some(Write), 1) if lock != MUTEX => Action::Downgrade(Write, Read),
        (Some(Write), 2) if lock != MUTEX => Action::Downgrade(Write, Upgradable),
        (Some(Upgradable), 1) => Action::Downgrade(Upgradable, Read),
        (Some(Upgradable), 2 | 3) => Action::Ask(Want {
            access: Write,
            rank: Rank::Upgrade,
            ..want
        }),
        (Some(access), _) => Action::Release(access),
    };
    Step { who, lock, action }
}

/// `SCRIPTS` in the environment runs more of them.
#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "too slow to stage without /proc")]
fn seeded_scripts_are_refused_exactly_what_the_model_says() {
    let scripts = std::env::var("SCRIPTS").map_or(300, |count| count.parse().unwrap());
    let (mut cycles, mut own_holds, mut late, mut ending) = (0, 0, 0, Vec::new());
    for seed in 0..scripts {
        let (mut rng, mut replay) = (Rng::with_seed(seed), Replay::new());
        for _ in 0..60 {
            let step = any_step(&mut rng, &replay.model);
            if !is_playable(&replay.model, step) {
                continue;
            }
            match replay.step(step) {
                _ if replay.is_late() => break,
                Verdict::Cycle(_) => cycles += 1,
                Verdict::OwnHold(_) => own_holds += 1,
                _ => {}
            }
        }
        late += u64::from(replay.is_late());
        ending.push(replay.finish());
    }
    ending.into_iter().for_each(|check| check());
    println!("{cycles} cycles and {own_holds} own holds in {scripts} scripts, {late} of them late");
    assert!(cycles > scripts / 2 && own_holds > scripts / 2 && late < scripts / 4);
}
