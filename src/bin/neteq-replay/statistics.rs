// SPDX-License-Identifier: MPL-2.0

//! The statistics of a replay, for programs and for people.

use std::time::Duration;

use gstneteq::engine::{AudioFormat, StatValue, Stats};

use crate::chart::Chart;
use crate::scan::Stream;

/// The names of a call's directions, by their channels.
pub const SIDES: [&str; 2] = ["left", "right"];

/// The result of replaying a stream, apart from its audio.
pub struct Played<'a> {
    pub stream: &'a Stream,
    pub stats: Stats,
    pub dtmf_digits: String,
    pub format: AudioFormat,
    pub duration: Duration,
    pub chart: Option<Chart>,
}

/// Names and keys are plain ASCII, so nothing needs escaping.
pub fn json(played: &Played) -> String {
    let line = |(name, value)| format!("  \"{name}\": {value},\n");
    let lines: String = fields(played).map(line).collect();
    format!("{{\n{lines}  \"dtmf\": \"{}\"\n}}\n", played.dtmf_digits)
}

/// An object for each side, or null for a silent one.
pub fn call_json(played: &[Played]) -> String {
    let side = |index: usize| {
        let object = played.get(index).map_or("null".into(), json);
        let object = object.trim_end().replace('\n', "\n  ");
        format!("  \"{}\": {object}", SIDES[index])
    };
    format!("{{\n{},\n{}\n}}\n", side(0), side(1))
}

/// Every statistic, as a JSON value.
pub fn fields(played: &Played) -> impl Iterator<Item = (&'static str, String)> {
    let start = played.stream.start;
    let start = format!("{}.{:06}", start.as_secs(), start.subsec_micros());
    let stats = played.stats.fields().map(|(name, value)| match value {
        StatValue::Count(count) => (name, count.to_string()),
        StatValue::Signed(count) => (name, count.to_string()),
        StatValue::Real(real) if real.is_finite() => (name, format!("{real:?}")),
        _ => (name, "null".into()),
    });
    stats.chain([("start-time", start)])
}

/// The figures to look at first.
pub fn headlines(played: &Played) -> Vec<(&'static str, String)> {
    let stats = &played.stats;
    let percent = |share: f64| format!("{:.2}%", 100.0 * share);
    let of_time =
        |samples: u64| percent(samples as f64 / stats.total_samples_received.max(1) as f64);
    let mean = |seconds: f64| {
        let samples = stats.jitter_buffer_emitted_count.max(1) as f64;
        format!("{:.0} ms", 1000.0 * seconds / samples)
    };
    let recovered = stats.recovered_by_retransmission
        + stats.recovered_by_red
        + stats.recovered_by_fec
        + stats.recovered_by_dred;
    let stretched =
        stats.inserted_samples_for_deceleration + stats.removed_samples_for_acceleration;
    let mut headlines = vec![
        ("estimated MOS", format!("{:.1}", stats.estimated_mos)),
        ("packets", stats.packets_received.to_string()),
        ("lost", stats.packets_lost.to_string()),
        ("late", stats.packets_late.to_string()),
        ("discarded", stats.packets_discarded.to_string()),
        ("recovered", recovered.to_string()),
        ("concealed", of_time(stats.concealed_samples)),
        ("stretched", of_time(stretched)),
        ("stall rate", percent(stats.stall_rate)),
        ("mean target", mean(stats.jitter_buffer_target_delay)),
        ("mean time in buffer", mean(stats.jitter_buffer_delay)),
    ];
    let unplayable = [
        ("invalid", stats.packets_invalid),
        ("ignored", stats.packets_ignored),
    ];
    let occurred = unplayable.into_iter().filter(|&(_, count)| count > 0);
    headlines.extend(occurred.map(|(name, count)| (name, count.to_string())));
    if !played.dtmf_digits.is_empty() {
        headlines.push(("DTMF", played.dtmf_digits.clone()));
    }
    headlines
}

pub fn line(played: &Played) -> String {
    let figure = |(name, value)| format!("{name} {value}");
    let statistics: Vec<String> = headlines(played).into_iter().map(figure).collect();
    format!(
        "Played {:.1} s of {} Hz, {}-channel audio: {}",
        played.duration.as_secs_f64(),
        played.format.rate(),
        played.format.channels(),
        statistics.join(", ")
    )
}
