// SPDX-License-Identifier: MPL-2.0

//! Many streams in one process, through `neteqsrc` and through the stock chain (Linux only).
//!
//! `cargo bench --bench scale [-- [STREAMS]... [--codec=opus|pcmu] [--loss=PERCENT] [--stops]
//! [--conference] [--only=CHAIN,...] [--seconds=N] [--runs=N]]`
//!
//! This process sends. Each measurement receives in a new one, so that it pays for nothing else.

mod conference;
mod meter;
mod receiver;
mod sender;
mod usage;

use std::error::Error;
use std::io::{BufRead, BufReader};
use std::process::{Command, ExitCode, ExitStatus, Stdio};
use std::time::Duration;

use sender::Codec;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The first is the one that the others are compared with. `{decoder}` is the stock one.
const CHAINS: [(&str, &str); 5] = [
    ("stock", "rtpjitterbuffer do-lost=true ! {decoder}"),
    ("udpsrc", "identity"),
    ("neteq", "neteqsrc"),
    ("neteq-20ms", "neteqsrc output-buffer-duration=20"),
    ("neteq-classic", "neteqsrc concealment=classic"),
];
/// With `--stops`, both wait equally long.
const CHAINS_AT_100_MS: [(&str, &str); 2] = [
    (
        "stock",
        "rtpjitterbuffer do-lost=true latency=100 ! {decoder}",
    ),
    ("neteq", "neteqsrc min-delay=100 max-delay=100"),
];
/// With `--conference`, each is a caller's branch from one `rtpbin` to one mixer.
const CONFERENCE_CHAINS: [(&str, &str); 3] = [
    ("stock", "{decoder}"),
    ("neteq", "neteqsrc attach=true"),
    (
        "neteq-20ms",
        "neteqsrc attach=true output-buffer-duration=20",
    ),
];
const STOPS: u32 = 12;
const STOP_SECONDS: &str = "0.06";

struct Options {
    stream_counts: Vec<usize>,
    codecs: Vec<Codec>,
    loss_percent: u32,
    /// Whether the receiving process is stopped now and then, as on a busy machine.
    stops: bool,
    is_conference: bool,
    only: Option<String>,
    seconds: u64,
    /// Each figure is the median of so many measurements.
    runs: usize,
}

impl Options {
    fn parse(arguments: &[String]) -> Result<Self> {
        let mut options = Self {
            stream_counts: Vec::new(),
            codecs: sender::CODECS.to_vec(),
            loss_percent: 0,
            stops: false,
            is_conference: false,
            only: None,
            seconds: 5,
            runs: 5,
        };
        let is_chain = |name| CHAINS.iter().any(|chain| chain.0 == name);
        for argument in arguments {
            match (argument.split_once('='), argument.parse()) {
                (Some(("--codec", name)), _) => options.codecs = vec![Codec::named(name)?],
                (Some(("--loss", percent)), _) => options.loss_percent = percent.parse()?,
                (Some(("--seconds", seconds)), _) => options.seconds = seconds.parse()?,
                (Some(("--runs", runs)), _) => options.runs = runs.parse::<usize>()?.max(1),
                (Some(("--only", names)), _) if names.split(',').all(is_chain) => {
                    options.only = Some(names.into());
                }
                (_, Ok(count @ 1..)) => options.stream_counts.push(count),
                _ if argument == "--stops" => options.stops = true,
                _ if argument == "--conference" => options.is_conference = true,
                _ if argument == "--bench" => {}
                _ => {
                    let names = CHAINS.map(|chain| chain.0).join(",");
                    return Err(format!(
                        "usage: [STREAMS]... [--codec=opus|pcmu] [--loss=PERCENT] [--stops] \
                         [--conference] [--only={names}] [--seconds=N] [--runs=N]"
                    )
                    .into());
                }
            }
        }
        if options.stream_counts.is_empty() {
            options.stream_counts = vec![100];
        }
        Ok(options)
    }

    fn chains(&self) -> impl Iterator<Item = &'static (&'static str, &'static str)> {
        let all: &[_] = if self.stops {
            &CHAINS_AT_100_MS
        } else if self.is_conference {
            &CONFERENCE_CHAINS
        } else {
            &CHAINS
        };
        let only = self.only.as_deref();
        all.iter().filter(move |(name, _)| {
            only.is_none_or(|only| only.split(',').any(|wanted| wanted == *name))
        })
    }
}

fn numbers<T: std::str::FromStr>(line: Option<std::io::Result<String>>) -> Result<Vec<T>> {
    let line = line.ok_or("the receiver has failed")??;
    let parsed: Option<_> = line.split(' ').map(|word| word.parse().ok()).collect();
    Ok(parsed.ok_or(line)?)
}

/// Stops the process `pid` at even intervals of the measurement.
fn stop_now_and_then(pid: u32, seconds: u64) -> std::io::Result<ExitStatus> {
    let pause = Duration::from_secs(seconds).as_secs_f64() / f64::from(STOPS + 4);
    let stop = format!("sleep {pause}; kill -STOP {pid}; sleep {STOP_SECONDS}; kill -CONT {pid};");
    let settle = format!("sleep {};", receiver::SETTLING.as_secs());
    let script = settle + &stop.repeat(STOPS as usize);
    Command::new("sh").args(["-c", &script]).status()
}

/// What [`receiver::run`] reports.
fn measure(chain: &str, codec: Codec, streams: usize, options: &Options) -> Result<[f64; 5]> {
    let payloads = codec.voice()?;
    let chain = chain.replace("{decoder}", codec.stock_decoder);
    let mut receiver = Command::new(std::env::current_exe()?)
        .arg(if options.is_conference {
            "--mix"
        } else {
            "--receive"
        })
        .args([codec.caps, &chain])
        .args([streams.to_string(), options.seconds.to_string()])
        .stdout(Stdio::piped())
        .spawn()?;
    let mut lines = BufReader::new(receiver.stdout.take().ok_or("no pipe")?).lines();
    let ports = numbers(lines.next())?;
    std::thread::scope(|scope| {
        let pid = receiver.id();
        if options.stops {
            scope.spawn(move || stop_now_and_then(pid, options.seconds));
        }
        let is_running = || matches!(receiver.try_wait(), Ok(None));
        sender::send_while(&ports, codec, &payloads, options.loss_percent, is_running)
    })?;
    Ok(numbers(lines.next())?.as_slice().try_into()?)
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn compare(options: &Options) -> Result<()> {
    println!(
        "| codec | streams | chain | % of a core each | × stock | kB each | threads | % late \
         | late buffers each |"
    );
    println!("{}|", "| --- ".repeat(9));
    for &codec in &options.codecs {
        for &streams in &options.stream_counts {
            // The chains take turns, so that a change in the machine's speed meets them all.
            let mut results = vec![Vec::new(); options.chains().count()];
            for _ in 0..options.runs {
                for (results, (_, chain)) in results.iter_mut().zip(options.chains()) {
                    results.push(measure(chain, codec, streams, options)?);
                }
            }
            let mut stock_cores = f64::NAN;
            for (results, &(name, _)) in results.iter().zip(options.chains()) {
                let [cores, kilobytes, threads, late, late_buffers] =
                    std::array::from_fn(|figure| {
                        median(results.iter().map(|result| result[figure]))
                    });
                if name == "stock" {
                    stock_cores = cores;
                }
                println!(
                    "| {} | {streams} | {name} | {:.3} | {:.2} | {:.0} | {threads} | {:.3} \
                     | {late_buffers:.1} |",
                    codec.name,
                    100.0 * cores / streams as f64,
                    cores / stock_cores,
                    kilobytes / streams as f64,
                    100.0 * late,
                );
            }
        }
    }
    Ok(())
}

fn run(arguments: &[String]) -> Result<()> {
    match arguments {
        [role, caps, chain, streams, seconds] if role == "--receive" || role == "--mix" => {
            gst::init()?;
            gstneteq::plugin_register_static()?;
            let receive = if role == "--mix" {
                conference::run
            } else {
                receiver::run
            };
            receive(
                caps,
                chain,
                streams.parse()?,
                Duration::from_secs(seconds.parse()?),
            )
        }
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
