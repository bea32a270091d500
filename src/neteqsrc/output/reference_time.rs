// SPDX-License-Identifier: MPL-2.0

//! Tells downstream which moment of the sender's stream each buffer plays.

use gst::prelude::*;
use gst::{ClockTime, ReferenceTimestampMeta};

use crate::engine::RtpPosition;
use crate::util::rtp_header::Header;

/// The sender's time of one packet, as upstream gave it.
#[derive(Debug)]
struct SenderTime {
    ssrc: u32,
    rtp_timestamp: u32,
    reference: gst::Caps,
    time: ClockTime,
}

#[derive(Debug, Default)]
pub struct ReferenceTimes {
    sender: Option<SenderTime>,
    /// The caps of the latest SSRC and clock rate, which rarely change.
    rtp_reference: Option<((u32, u32), gst::Caps)>,
}

impl ReferenceTimes {
    pub fn note_packet(&mut self, packet: &gst::BufferRef) {
        if let Some(meta) = packet.meta::<ReferenceTimestampMeta>()
            && let Some(header) = Header::of(packet)
        {
            self.sender = Some(SenderTime {
                ssrc: header.ssrc,
                rtp_timestamp: header.timestamp,
                reference: meta.reference_owned(),
                time: meta.timestamp(),
            });
        }
    }

    /// Labels `buffer`, whose first sample plays `position`.
    pub fn attach(&mut self, buffer: &mut gst::BufferRef, position: RtpPosition) {
        let RtpPosition {
            ssrc,
            timestamp,
            clock_rate,
            ..
        } = position;
        // Rounded up, so that converting back and rounding down gives the same ticks.
        let time_of = |ticks: u32| ClockTime::SECOND.mul_div_ceil(ticks.into(), clock_rate.into());

        self.rtp_reference
            .take_if(|(stream, _)| *stream != (ssrc, clock_rate));
        let (_, reference) = self.rtp_reference.get_or_insert_with(|| {
            let caps = gst::Caps::builder("timestamp/x-rtp")
                .field("ssrc", ssrc)
                .field("clock-rate", clock_rate as i32);
            ((ssrc, clock_rate), caps.build())
        });
        if let Some(time) = time_of(timestamp) {
            ReferenceTimestampMeta::add(buffer, reference, time, None);
        }

        let Some(sender) = self.sender.as_ref().filter(|sender| sender.ssrc == ssrc) else {
            return;
        };
        let ticks = timestamp.wrapping_sub(sender.rtp_timestamp).cast_signed();
        let time = time_of(ticks.unsigned_abs()).and_then(|distance| match ticks {
            0.. => sender.time.checked_add(distance),
            _ => sender.time.checked_sub(distance),
        });
        if let Some(time) = time {
            ReferenceTimestampMeta::add(buffer, &sender.reference, time, None);
        }
    }
}
