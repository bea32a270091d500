// SPDX-License-Identifier: MPL-2.0

//! Many Opus streams in one process, through `neteqsrc` and through the stock chain (Linux only).
//!
//! `cargo bench --bench scale [-- [STREAMS]... [--loss=PERCENT] [--only=CHAIN]]`
//!
//! This process sends. Each measurement receives in a new one, so that it pays for nothing else.

mod receiver;
mod sender;
mod usage;

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::process::{Command, ExitCode, Stdio};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The first is the one that the others are compared with.
const CHAINS: [(&str, &str); 4] = [
    (
        "stock",
        "rtpjitterbuffer do-lost=true ! rtpopusdepay ! opusdec plc=true",
    ),
    ("neteq-20ms", "neteqsrc output-buffer-duration=20"),
    ("neteq-10ms", "neteqsrc"),
    (
        "neteq-20ms-classic",
        "neteqsrc output-buffer-duration=20 concealment=classic",
    ),
];

struct Options {
    stream_counts: Vec<usize>,
    loss_percent: u32,
    only: Option<String>,
}

impl Options {
    fn parse(arguments: &[String]) -> Result<Self> {
        let mut options = Self {
            stream_counts: Vec::new(),
            loss_percent: 0,
            only: None,
        };
        let is_chain = |name| CHAINS.iter().any(|chain| chain.0 == name);
        for argument in arguments {
            match (argument.split_once('='), argument.parse()) {
                (Some(("--loss", percent)), _) => options.loss_percent = percent.parse()?,
                (Some(("--only", name)), _) if is_chain(name) => options.only = Some(name.into()),
                (_, Ok(count @ 1..)) => options.stream_counts.push(count),
                _ if argument == "--bench" => {}
                _ => {
                    let names = CHAINS.map(|chain| chain.0).join("|");
                    let usage = format!("usage: [STREAMS]... [--loss=PERCENT] [--only={names}]");
                    return Err(usage.into());
                }
            }
        }
        if options.stream_counts.is_empty() {
            options.stream_counts = vec![20, 200];
        }
        Ok(options)
    }
}

fn numbers<T: std::str::FromStr>(line: Option<std::io::Result<String>>) -> Result<Vec<T>> {
    let line = line.ok_or("the receiver has failed")??;
    let parsed: Option<_> = line.split(' ').map(|word| word.parse().ok()).collect();
    Ok(parsed.ok_or(line)?)
}

/// What [`receiver::run`] reports.
fn measure(chain: &str, streams: usize, payloads: &[Vec<u8>], loss: u32) -> Result<[f64; 4]> {
    let mut receiver = Command::new(std::env::current_exe()?)
        .args(["--receive", chain, &streams.to_string()])
        .stdout(Stdio::piped())
        .spawn()?;
    let mut lines = BufReader::new(receiver.stdout.take().ok_or("no pipe")?).lines();
    let ports = numbers(lines.next())?;
    sender::send_while(&ports, payloads, loss, || {
        matches!(receiver.try_wait(), Ok(None))
    })?;
    Ok(numbers(lines.next())?.as_slice().try_into()?)
}

fn compare(options: &Options) -> Result<()> {
    let payloads = sender::voice()?;
    println!("| streams | chain | % of a core each | × stock | kB each | threads | % late |");
    println!("| --- | --- | --- | --- | --- | --- | --- |");
    for &streams in &options.stream_counts {
        let mut stock_cores = None;
        for (index, (name, chain)) in CHAINS.into_iter().enumerate() {
            if index > 0 && options.only.as_ref().is_some_and(|only| only != name) {
                continue;
            }
            let [cores, kilobytes, threads, late] =
                measure(chain, streams, &payloads, options.loss_percent)?;
            println!(
                "| {streams} | {name} | {:.3} | {:.2} | {:.0} | {threads} | {:.3} |",
                100.0 * cores / streams as f64,
                cores / *stock_cores.get_or_insert(cores),
                kilobytes / streams as f64,
                100.0 * late,
            );
        }
    }
    Ok(())
}

fn run(arguments: &[String]) -> Result<()> {
    match arguments {
        [role, chain, streams] if role == "--receive" => receiver::run(chain, streams.parse()?),
        // Without this flag it was started by `cargo test --all-targets`.
        _ if arguments.iter().any(|flag| flag == "--bench") => compare(&Options::parse(arguments)?),
        _ => Ok(()),
    }
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("scale: {error}");
            ExitCode::FAILURE
        }
    }
}
