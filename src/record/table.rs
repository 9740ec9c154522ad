//! Prints a recording as the table of its sites.

#![forbid(unsafe_code)]

use super::{MAX_OPEN, MAX_SITES, Recording, Site};
use std::fmt;
use std::time::Duration;

const HEADINGS: [&str; 10] = [
    "longest hold",
    "mean hold",
    "longest wait",
    "mean wait",
    "requests",
    "waits",
    "failures",
    "access",
    "lock",
    "at",
];

/// How many of the columns are figures, which are aligned on the right.
const FIGURES: usize = 7;

fn row(site: &Site) -> [String; 10] {
    let time = |time: Duration| format!("{time:.1?}");
    let mean = |total: Duration, count: u64| {
        time(Duration::from_nanos_u128(
            total.as_nanos() / u128::from(count.max(1)),
        ))
    };
    [
        time(site.longest_hold),
        mean(site.total_hold, site.requests - site.failures),
        time(site.longest_wait),
        mean(site.total_wait, site.requests),
        site.requests.to_string(),
        site.waits.to_string(),
        site.failures.to_string(),
        site.access.name().to_owned(),
        site.lock.unwrap_or("-").to_owned(),
        site.at.to_string(),
    ]
}

impl fmt::Display for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = vec![HEADINGS.map(String::from)];
        rows.extend(self.sites.iter().map(row));
        let widths: [usize; 10] = std::array::from_fn(|column| {
            let widest = rows.iter().map(|row| row[column].chars().count()).max();
            // One very long name should not pad every other row.
            widest.unwrap_or(0).min(40)
        });
        for (index, [cells @ .., at]) in rows.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            for (column, (cell, width)) in cells.iter().zip(widths).enumerate() {
                match column < FIGURES {
                    true => write!(f, "{cell:>width$}  ")?,
                    false => write!(f, "{cell:<width$}  ")?,
                }
            }
            f.write_str(at)?;
        }
        let mut left_out = |count: u64, limit: usize, of: &str| match count {
            0 => Ok(()),
            _ => write!(
                f,
                "\nRequests left out, past a thread's limit of {limit} {of}: {count}"
            ),
        };
        left_out(self.unlisted, MAX_SITES, "sites")?;
        left_out(self.unrecorded, MAX_OPEN, "nested holds")
    }
}
