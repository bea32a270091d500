// SPDX-License-Identifier: MPL-2.0

//! The statistics of a replay, for programs and for people.

use gstneteq::engine::StatValue;

use crate::player::Played;

/// Names and keys are plain ASCII, so nothing needs escaping.
pub fn json(played: &Played) -> String {
    let field = |(name, value)| format!("  \"{name}\": {},\n", json_number(value));
    let fields: String = played.stats.fields().map(field).collect();
    format!("{{\n{fields}  \"dtmf\": \"{}\"\n}}\n", played.keys)
}

fn json_number(value: StatValue) -> String {
    match value {
        StatValue::Count(count) => count.to_string(),
        StatValue::Signed(count) => count.to_string(),
        StatValue::Real(real) if real.is_finite() => format!("{real:?}"),
        _ => "null".into(),
    }
}

pub fn line(played: &Played) -> String {
    let stats = &played.stats;
    format!(
        "Played {:.1} s at {} Hz, {} channel(s): {} packets, {} lost, {} late; {:.2}% concealed; \
         {:.0} ms in the buffer on average.",
        played.duration.as_secs_f64(),
        played.format.rate(),
        played.format.channels(),
        stats.packets_received,
        stats.packets_lost,
        stats.packets_late,
        100.0 * stats.concealed_samples as f64 / stats.total_samples_received.max(1) as f64,
        1000.0 * stats.jitter_buffer_delay / stats.jitter_buffer_emitted_count.max(1) as f64,
    )
}
