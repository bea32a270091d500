// SPDX-License-Identifier: MPL-2.0

//! Finds the format that suits all of a stream's codecs, before it is played: a WAV file cannot
//! change its rate, and only a codec's packets tell what it decodes to.

use std::collections::BTreeMap;

use anyhow::Result;
use gstneteq::engine::{AudioFormat, Settings};

use crate::capture_file::CaptureFile;
use crate::direction::Direction;
use crate::scan::Stream;

/// The format with the highest rate. A codec with only a few stray packets counts last.
pub fn highest_format(
    capture: &CaptureFile,
    stream: &Stream,
    settings: &Settings,
) -> Result<Option<AudioFormat>> {
    // One engine for each payload type, which gets its first packets.
    let mut trials: BTreeMap<u8, Direction<'_>> = BTreeMap::new();
    let mut found = Vec::new();
    let mut note_formats = |trials: &BTreeMap<u8, Direction<'_>>| {
        for trial in trials.values() {
            found.extend(trial.format().map(|format| (trial.has_settled(), format)));
        }
    };
    let has_one_codec = stream.codec_types().count() == 1;
    capture.read_until(|number, datagram| {
        // A payload type may mean another codec from here on.
        if stream.formats_from(number).next().is_some() {
            note_formats(&trials);
            let start = |number| (number, Direction::new(stream, settings.clone(), None, None));
            trials = stream.codec_types().map(start).collect();
        }
        let payload_type = stream
            .header(datagram.payload)
            .map(|header| header.payload_type);
        for (&own_type, trial) in &mut trials {
            if !trial.has_settled()
                && trial.takes(number, datagram)
                && payload_type == Some(own_type)
            {
                trial.receive(datagram.payload, datagram.time.saturating_sub(stream.start));
            }
        }
        number >= stream.last_datagram()
            || (has_one_codec && trials.values().any(Direction::has_settled))
    })?;
    note_formats(&trials);
    let rank = |&(has_settled, format): &(bool, AudioFormat)| {
        (has_settled, format.rate(), format.channels())
    };
    Ok(found.into_iter().max_by_key(rank).map(|(_, format)| format))
}
