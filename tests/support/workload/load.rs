//! How many threads do what.

use super::steps_in;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

const LONG_SECTION: Duration = Duration::from_micros(50);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    Usual,
    Short,
    Long,
}

impl Section {
    /// The multiply-adds outside the lock, and inside.
    pub fn steps(self) -> (u32, u32) {
        match self {
            Self::Usual => (200, 100),
            Self::Short => (20, 20),
            Self::Long => (200, steps_in(LONG_SECTION)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Load {
    pub section: Section,
    /// Threads that compute and never use the lock.
    pub busy: usize,
    pub threads: usize,
    pub write_percent: u32,
}

impl Load {
    pub const fn of(threads: usize, write_percent: u32) -> Self {
        Self {
            section: Section::Usual,
            busy: 0,
            threads,
            write_percent,
        }
    }

    pub const fn short(self) -> Self {
        Self {
            section: Section::Short,
            ..self
        }
    }

    pub const fn long(self) -> Self {
        Self {
            section: Section::Long,
            ..self
        }
    }

    pub const fn beside(self, busy: usize) -> Self {
        Self { busy, ..self }
    }

    /// Whether two threads have the machine to themselves, so that a lock may only spin.
    pub const fn is_a_pair(self) -> bool {
        self.threads == 2 && self.busy == 0
    }
}

impl fmt::Display for Load {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.threads, self.write_percent)?;
        match self.section {
            Section::Usual => {}
            Section::Short => write!(f, ", short")?,
            Section::Long => write!(f, ", {LONG_SECTION:?}")?,
        }
        if self.busy > 0 {
            write!(f, ", {} busy", self.busy)?;
        }
        Ok(())
    }
}

/// `THREADS/PERCENT`, then `s` for short sections or `l` for long ones, then `+BUSY`.
impl FromStr for Load {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (text, busy) = text.split_once('+').unwrap_or((text, "0"));
        let (threads, rest) = text.split_once('/').ok_or(())?;
        let (percent, section) = match (rest.strip_suffix('s'), rest.strip_suffix('l')) {
            (Some(percent), _) => (percent, Section::Short),
            (_, Some(percent)) => (percent, Section::Long),
            _ => (rest, Section::Usual),
        };
        match (threads.parse(), percent.parse(), busy.parse()) {
            (Ok(threads @ 1..), Ok(write_percent @ ..=100), Ok(busy)) => Ok(Self {
                section,
                busy,
                threads,
                write_percent,
            }),
            _ => Err(()),
        }
    }
}
