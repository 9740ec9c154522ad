//! A relay adds nobody to those who can delay a request. Relays last as long as their process, so
//! these cases have one of their own.

use super::{Act, BRIEF, Inheriting, freeze};
use crate::Request;
use crate::inherit::start_relays;
use support::linux::child::passes_in_child;
use support::scene::HOUR;

#[test]
fn a_thread_that_takes_or_unlocks_a_relay_holds_up_only_those_that_it_would_without() {
    passes_in_child(|| {
        start_relays(3).unwrap();
        let freeze = freeze::<Inheriting>;
        freeze("W R~ W~", Act::Release, "", &[1]);
        freeze("R R W~", Act::Release, "R~", &[2]);
        freeze("W", Act::Ask("W", Request::timeout(HOUR)), "R~", &[2]);
        freeze("R", Act::Ask("W", BRIEF), "R~", &[2]);
    });
}
