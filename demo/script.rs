//! The notation for a sequence of arrivals, such as `R1 W1 U1 W2!`.

use fifo_rwlock::{Access, Request};
use std::io::{self, Write};
use std::{fmt, process};

pub const DEFAULT: &str = "R1 R2 R3 R4 W1 W2 R5 R6 W3 R7 W4 R8";

/// Each request gets a thread.
const MAX_STEPS: usize = 1000;

const NOTATION: &str = "\
A script is a list of requests, in the order in which they arrive:

  R1    a read              W1    a write
  U1    an upgradable read  W1!   any of them, expedited

A request is a letter, in either case, and a number that tells it from the others.
Give the requests as separate arguments or as one, and quote `!` from the shell.
All of them arrive before the first holder leaves. In the output, requests in
braces held the lock at the same time.";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    pub access: Access,
    pub number: u32,
    pub expedited: bool,
}

impl Step {
    pub fn request(self) -> Request {
        if self.expedited {
            Request::new().expedited()
        } else {
            Request::new()
        }
    }

    fn parse(word: &str) -> Option<Self> {
        let plain: &str = word.strip_suffix('!').unwrap_or(word);
        let (letter, digits) = plain.split_at_checked(1)?;
        let access: Access = match letter {
            "R" | "r" => Access::Read,
            "U" | "u" => Access::Upgradable,
            "W" | "w" => Access::Write,
            _ => return None,
        };
        Some(Self {
            access,
            number: digits.parse().ok().filter(|_| !digits.starts_with('+'))?,
            expedited: plain != word,
        })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letter: char = match self.access {
            Access::Read => 'R',
            Access::Upgradable => 'U',
            _ => 'W',
        };
        let mark: &str = if self.expedited { "!" } else { "" };
        f.pad(&format!("{letter}{}{mark}", self.number))
    }
}

pub fn parse(script: &str) -> Result<Vec<Step>, String> {
    let mut steps: Vec<Step> = Vec::new();
    for word in script.split_whitespace() {
        let step: Step = Step::parse(word).ok_or_else(|| {
            format!("`{word}` is not a request: expected R, W or U, a number, and an optional `!`")
        })?;
        let same = |other: &Step| (other.access, other.number) == (step.access, step.number);
        if steps.iter().any(same) {
            return Err(format!("`{word}` is there twice: give it another number"));
        }
        if steps.len() == MAX_STEPS {
            return Err(format!(
                "`{word}` is past the limit of {MAX_STEPS} requests"
            ));
        }
        steps.push(step);
    }
    if steps.is_empty() {
        return Err("the script is empty".to_owned());
    }
    Ok(steps)
}

/// The script on the command line of the example `name`. Exits on `--help` or a bad script.
pub fn from_arguments(name: &str, about: &str) -> Vec<Step> {
    let arguments = std::env::args_os().skip(1);
    let words: Vec<String> = arguments.map(|a| a.to_string_lossy().into()).collect();
    if words.iter().any(|word| word == "--help" || word == "-h") {
        let usage = format!("Usage: cargo run --example {name} -- [SCRIPT]");
        print(&format!(
            "{about}\n\n{usage}\n\n{NOTATION}\n\nDefault: {DEFAULT}\n"
        ));
        process::exit(0);
    }
    let script: String = if words.is_empty() {
        DEFAULT.to_owned()
    } else {
        words.join(" ")
    };
    parse(&script).unwrap_or_else(|problem: String| {
        eprintln!("{name}: {problem} (see --help)");
        process::exit(2)
    })
}

/// Prints, and exits quietly if the reader has gone, as `head` does.
pub fn print(text: &str) {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => process::exit(0),
        written => written.expect("cannot write to standard output"),
    }
}
