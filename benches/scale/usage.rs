// SPDX-License-Identifier: MPL-2.0

//! What this process has used so far, as Linux tells it.

use std::fs::read_to_string;
use std::time::Instant;

use crate::Result;

/// `USER_HZ`, which is part of the kernel's interface.
const TICKS_PER_SECOND: f64 = 100.0;

pub struct Usage {
    pub time: Instant,
    /// User and system time together.
    pub cpu_seconds: f64,
    /// Resident heap and stacks. Code and model weights are shared, also between processes.
    pub kilobytes: f64,
    pub threads: f64,
}

impl Usage {
    pub fn now() -> Result<Self> {
        let stat = read_to_string("/proc/self/stat")?;
        let (_, after_name) = stat.rsplit_once(") ").ok_or("no name in /proc/self/stat")?;
        let ticks = after_name
            .split(' ')
            .skip(11)
            .take(2)
            .flat_map(str::parse::<f64>);

        let status = read_to_string("/proc/self/status")?;
        let field = |name: &str| {
            let value = status.lines().find_map(|line| line.strip_prefix(name));
            let number = value.and_then(|value| value.split_whitespace().next()?.parse().ok());
            number.ok_or_else(|| format!("no {name} in /proc/self/status"))
        };
        Ok(Self {
            time: Instant::now(),
            cpu_seconds: ticks.sum::<f64>() / TICKS_PER_SECOND,
            kilobytes: field("RssAnon:")?,
            threads: field("Threads:")?,
        })
    }
}
