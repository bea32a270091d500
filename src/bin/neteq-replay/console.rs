// SPDX-License-Identifier: MPL-2.0

//! Notes, warnings and progress, on standard error.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

/// Prints a line. Unlike `eprintln!`, it does not panic when nobody reads any more.
pub fn say(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn warn(line: impl Display) {
    say(format_args!("warning: {line}"));
}

/// Shows how far some work is, once it has taken a while.
pub struct Progress {
    label: &'static str,
    total: u64,
    due: Instant,
    /// On a terminal each line is drawn over the last.
    is_drawn: bool,
}

impl Progress {
    const TERMINAL_INTERVAL: Duration = Duration::from_millis(200);
    const LOG_INTERVAL: Duration = Duration::from_secs(5);

    pub fn new(label: &'static str, total: u64) -> Self {
        Self {
            label,
            total: total.max(1),
            due: Instant::now() + Duration::from_secs(1),
            is_drawn: false,
        }
    }

    pub fn update(&mut self, done: u64) {
        let now = Instant::now();
        if now < self.due {
            return;
        }
        let percent = done.min(self.total) * 100 / self.total;
        self.is_drawn = io::stderr().is_terminal();
        let (end, interval) = if self.is_drawn {
            ('\r', Self::TERMINAL_INTERVAL)
        } else {
            ('\n', Self::LOG_INTERVAL)
        };
        let _ = write!(io::stderr(), "{} {percent}%{end}", self.label);
        self.due = now + interval;
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_drawn {
            let width = self.label.len() + " 100%".len();
            let _ = write!(io::stderr(), "{:width$}\r", "");
        }
    }
}
