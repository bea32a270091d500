// SPDX-License-Identifier: MPL-2.0

//! The command line.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use clap::{ArgAction, ArgGroup, Args, Parser};
use gstneteq::engine::{Concealment, Content, DelayPolicy, PayloadFormat, Priority, Settings};

use crate::sdp;

/// Plays the RTP audio of a capture as neteqsrc would have played it live.
#[derive(Debug, Parser)]
#[command(name = "neteq-replay", version)]
#[command(group(ArgGroup::new("results").required(true).multiple(true)))]
pub struct Options {
    /// A pcap, pcapng or rtpdump file, or - for standard input
    pub capture: PathBuf,
    /// Write the audio
    #[arg(short, long, value_name = "OUT.wav", group = "results")]
    pub output: Option<PathBuf>,
    /// Write the statistics; here and for the other outputs, - is standard output
    #[arg(long, value_name = "OUT.json", group = "results")]
    pub stats: Option<PathBuf>,
    /// Write a page with the call's chart, audio and summary
    #[arg(long, value_name = "OUT.html", group = "results")]
    pub report: Option<PathBuf>,
    /// Put the audio into that page, which makes it up to 65 MB
    #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(action = ArgAction::Set, num_args = 0..=1, default_missing_value = "true")]
    #[arg(default_value_t = true, hide_possible_values = true)]
    pub report_audio: bool,
    /// Show the capture's RTP streams
    #[arg(long, group = "results")]
    pub list: bool,
    /// Play both directions of the stream's call, one on each channel
    #[arg(long, conflicts_with = "ssrc")]
    pub call: bool,
    /// Take payload types from this SDP, before any in the capture
    #[arg(long, value_name = "FILE")]
    pub sdp: Option<PathBuf>,
    /// Name a payload type, as in 124=opus/48000/2; may be repeated
    #[arg(long = "pt", value_name = "NUMBER=FORMAT", value_parser = payload_mapping)]
    pub payload_types: Vec<(u8, PayloadFormat)>,
    /// Play only this SSRC, in decimal or as 0x...
    #[arg(long, value_parser = ssrc)]
    pub ssrc: Option<u32>,
    /// Play the stream that has this number in --list [default: the longest]
    #[arg(long, value_name = "NUMBER", conflicts_with = "ssrc")]
    pub stream: Option<usize>,
    #[command(flatten)]
    pub tuning: Tuning,
}

#[derive(Debug, Args)]
#[command(next_help_heading = "Tuning, as the properties of neteqsrc")]
pub struct Tuning {
    /// Favour low latency (conversation) or fewer dropouts (listening)
    #[arg(long, value_name = "NAME", value_parser = one_of(Priority::NAMES), ignore_case = true)]
    #[arg(default_value = name_of(Priority::NAMES, defaults().priority))]
    priority: Priority,
    /// Whether the audio is speech or music
    #[arg(long, value_name = "NAME", value_parser = one_of(Content::NAMES), ignore_case = true)]
    #[arg(default_value = name_of(Content::NAMES, defaults().content))]
    content: Content,
    /// Minimum target delay
    #[arg(long, value_name = "MS", default_value_t = Millis(defaults().min_delay))]
    min_delay: Millis,
    /// Maximum target delay; set it equal to --min-delay for a fixed delay
    #[arg(long, value_name = "MS", default_value_t = Millis(defaults().max_delay))]
    max_delay: Millis,
    /// Target delay at the start of a call, until the jitter has been measured
    #[arg(long, value_name = "MS", default_value_t = Millis(defaults().start_delay))]
    start_delay: Millis,
    /// How the target delay is chosen
    #[arg(long, value_name = "NAME", value_parser = one_of(DelayPolicy::NAMES), ignore_case = true)]
    #[arg(default_value = name_of(DelayPolicy::NAMES, defaults().delay_policy))]
    delay_policy: DelayPolicy,
    /// The share of delays that the target covers
    #[arg(long, value_name = "0..1", value_parser = share)]
    #[arg(default_value_t = defaults().delay_quantile)]
    delay_quantile: f64,
    /// The share of its old counts that a histogram keeps at each update
    #[arg(long, value_name = "0..1", value_parser = share)]
    #[arg(default_value_t = defaults().forget_factor)]
    forget_factor: f64,
    /// The window whose fastest packet is the reference for measuring delay
    #[arg(long, value_name = "MS", default_value_t = Millis(defaults().history_window))]
    history_window: Millis,
    /// Extra delay to accept for each percent of packet loss that it repairs
    #[arg(long, value_name = "MS", default_value_t = Millis(defaults().loss_cost))]
    loss_cost: Millis,
    /// Round-trip time (RTT) to the sender; 0 estimates it from retransmissions
    #[arg(long, value_name = "MS", default_value_t = Millis(defaults().round_trip_time))]
    round_trip_time: Millis,
    /// Count NACKs for lost packets, and wait for the retransmissions that the capture has
    #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(action = ArgAction::Set, num_args = 0..=1, default_missing_value = "true")]
    #[arg(default_value_t = defaults().do_retransmission, hide_possible_values = true)]
    do_retransmission: bool,
    /// Maximum number of NACKs for one packet
    #[arg(long, value_name = "COUNT", default_value_t = defaults().rtx_max_retries)]
    rtx_max_retries: u32,
    /// Packet loss concealment (PLC) for Opus
    #[arg(long, value_name = "NAME", value_parser = one_of(Concealment::NAMES), ignore_case = true)]
    #[arg(default_value = name_of(Concealment::NAMES, defaults().concealment))]
    concealment: Concealment,
    /// Maximum audio held; beyond it, the oldest is dropped [default: 4000, or 60000 for listening]
    #[arg(long, value_name = "MS")]
    #[arg(value_parser = |text: &str| Millis::parse(text, Settings::MAX_BACKLOG))]
    max_backlog: Option<Millis>,
    /// Accelerate to reach the target delay; false plays audio that is sent ahead unchanged
    #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(action = ArgAction::Set, num_args = 0..=1, default_missing_value = "true")]
    #[arg(default_value_t = defaults().catch_up, hide_possible_values = true)]
    catch_up: bool,
    /// Play DTMF digits as tones
    #[arg(long, value_name = "BOOL", value_parser = BoolishValueParser::new())]
    #[arg(action = ArgAction::Set, num_args = 0..=1, default_missing_value = "true")]
    #[arg(default_value_t = defaults().play_dtmf, hide_possible_values = true)]
    play_dtmf: bool,
}

impl Tuning {
    pub fn settings(&self) -> Settings {
        let mut settings = defaults();
        settings.priority = self.priority;
        settings.content = self.content;
        settings.min_delay = self.min_delay.0;
        settings.max_delay = self.max_delay.0;
        settings.start_delay = self.start_delay.0;
        settings.delay_policy = self.delay_policy;
        settings.delay_quantile = self.delay_quantile;
        settings.forget_factor = self.forget_factor;
        settings.history_window = self.history_window.0;
        settings.loss_cost = self.loss_cost.0;
        settings.round_trip_time = self.round_trip_time.0;
        settings.do_retransmission = self.do_retransmission;
        settings.rtx_max_retries = self.rtx_max_retries;
        settings.concealment = self.concealment;
        if let Some(max_backlog) = self.max_backlog {
            settings.max_backlog = max_backlog.0;
        } else if self.priority == Priority::Listening {
            settings.max_backlog = Settings::LISTENING_BACKLOG;
        }
        settings.catch_up = self.catch_up;
        settings.play_dtmf = self.play_dtmf;
        settings
    }
}

fn defaults() -> Settings {
    Settings::default()
}

type Names<T> = &'static [(&'static str, T)];

fn one_of<T: Copy + Send + Sync>(names: Names<T>) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names.iter().map(|(name, _)| name)).try_map(|given| {
        let found = names.iter().find(|(n, _)| n.eq_ignore_ascii_case(&given));
        found.map(|(_, value)| *value).ok_or("no such name")
    })
}

fn name_of<T: PartialEq>(names: Names<T>, wanted: T) -> Option<&'static str> {
    let found = names.iter().find(|(_, value)| *value == wanted);
    found.map(|(name, _)| *name)
}

#[derive(Debug, Clone, Copy)]
struct Millis(Duration);

impl Millis {
    fn parse(text: &str, most: Duration) -> Result<Self, String> {
        let time = text.parse().ok().map(Duration::from_millis);
        time.filter(|&time| time <= most)
            .map(Self)
            .ok_or_else(|| format!("give whole milliseconds, 0 to {}", Self(most)))
    }
}

impl FromStr for Millis {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text, Settings::MAX_TIME)
    }
}

impl fmt::Display for Millis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_millis().fmt(f)
    }
}

fn share(text: &str) -> Result<f64> {
    let share = text.parse()?;
    ensure!((0.0..=1.0).contains(&share), "give a number from 0 to 1");
    Ok(share)
}

fn ssrc(text: &str) -> Result<u32> {
    let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.context("give 32 bits in decimal, or in hexadecimal after 0x")
}

fn payload_mapping(text: &str) -> Result<(u8, PayloadFormat)> {
    let (number, format) = text
        .split_once('=')
        .context("write NUMBER=FORMAT, as in 124=opus/48000/2")?;
    let number = sdp::payload_type(number).context("payload types are 0 to 127")?;
    Ok((
        number,
        gstneteq::installed::numbered_format(number, Some(format))?,
    ))
}
