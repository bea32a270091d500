// SPDX-License-Identifier: MPL-2.0

//! What comes in: formats, when each packet is taken to have arrived, and holding back a source
//! that is not live.

mod backdating;
mod formats;

mod throttle;

use gst::ClockTime;
use gst_rtp::RTPBufferFlags;
use gst_video::prelude::VideoBufferExt;
use rtp_types::RtpPacket;

pub use formats::Formats;
pub use throttle::InputKind;

use self::backdating::Backdating;

use self::throttle::Throttle;
use super::FRAME;
use crate::engine::Origin;

/// A timestamp further in the future than this is on some other time base.
const MAX_STAMP_LEAD: ClockTime = ClockTime::SECOND;
/// An application that pushes ahead of its timestamps is held at this lead.
const APPLICATION_LEAD: ClockTime = ClockTime::from_mseconds(500);

pub fn origin(buffer: &gst::BufferRef) -> Origin {
    // Each media type reuses the same upper bits. `flags()` masks them off, and the bindings' only
    // safe reader for them is the video one.
    let flags = RTPBufferFlags::from_bits_truncate(buffer.video_flags().bits());
    if flags.contains(RTPBufferFlags::REDUNDANT) {
        Origin::Redundancy
    } else if flags.contains(RTPBufferFlags::RETRANSMISSION) {
        Origin::Retransmission
    } else {
        Origin::Original
    }
}

/// Where play has got to as a packet comes. Times other than `now` are on the engine's clock.
#[derive(Clone, Copy)]
pub struct PlayPosition {
    pub source: InputKind,
    /// The running time.
    pub now: ClockTime,
    /// How far the engine's clock lags the running time.
    pub lag: ClockTime,
    /// The latency that audio shares with the host's other streams.
    pub host_latency: ClockTime,
    /// `None` until output has started.
    pub next_frame: Option<ClockTime>,
    /// The end of a scheduling delay of this machine, whose packets may still be coming in.
    pub scheduling_delay_end: Option<ClockTime>,
}

/// When a packet arrives, in the engine's time.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub time: ClockTime,
    /// By how much that is before the packet's timestamp, since it waited through a scheduling
    /// delay.
    pub backdated: ClockTime,
    is_non_live: bool,
}

#[derive(Default)]
pub struct Input {
    segment: Option<gst::FormattedSegment<ClockTime>>,
    pub throttle: Throttle,
    backdating: Backdating,
}

impl Input {
    /// Forgets the stream.
    pub fn flush(&mut self) {
        *self = Self {
            segment: self.segment.take(),
            ..Self::default()
        };
    }

    /// The running time has gone back, so the next packet arrives in the present.
    pub fn restart_clock(&mut self) {
        self.throttle.restart();
        self.backdating = Backdating::default();
    }

    pub fn set_segment(&mut self, segment: Option<gst::FormattedSegment<ClockTime>>) {
        self.segment = segment;
    }

    /// When a packet is taken to have arrived. `packet` is its parsed form and its clock rate,
    /// where those are known.
    pub fn arrival_time(
        &mut self,
        buffer: &gst::BufferRef,
        packet: Option<(&RtpPacket, Option<u32>)>,
        position: PlayPosition,
    ) -> Arrival {
        // A jitter buffer upstream has taken the jitter out of the PTS, at the price of its latency.
        let smoothed = if position.lag.is_zero() {
            None
        } else {
            buffer.pts()
        };
        let stamp = self
            .segment
            .as_ref()
            .and_then(|segment| segment.to_running_time(smoothed.or(buffer.dts_or_pts())));
        let recorded = match (position.source, stamp, packet) {
            (InputKind::NonLive { .. }, Some(time), _) => Some(time),
            (InputKind::NonLive { is_file: true }, None, Some((packet, clock_rate))) => {
                Some(self.throttle.time_of(packet.timestamp(), clock_rate))
            }
            _ => None,
        };
        if let Some(recorded) = recorded {
            let present = position.next_frame.unwrap_or(position.now);
            let time = self
                .throttle
                .arrival(recorded, present, position.next_frame.is_some());
            return Arrival {
                // A source that has kept the output waiting for too long is late like any other.
                time: time.max(present.saturating_sub(FRAME)),
                backdated: ClockTime::ZERO,
                is_non_live: true,
            };
        }

        // A packet that was held up after it was stamped, by `netsim` or a full queue, has jitter.
        // In sync with video, the wait in the host's jitter buffer is part of the latency.
        let present = position.now.saturating_sub(position.lag);
        let earliest = present.saturating_sub(position.host_latency);
        let stamped = match stamp {
            Some(stamp) if stamp > position.now.saturating_add(MAX_STAMP_LEAD) => present,
            Some(stamp) if stamp + FRAME >= earliest => stamp,
            Some(_) => earliest,
            None => present,
        };
        let time = match packet {
            Some((packet, Some(rate))) => {
                self.backdating
                    .arrival_time(packet, rate, stamped, position.scheduling_delay_end)
            }
            _ => stamped,
        };
        Arrival {
            time,
            backdated: stamped - time,
            is_non_live: false,
        }
    }

    /// Whether a packet may come in, or is to wait at the sink pad and ask again after each frame.
    pub fn admit(&mut self, arrival: Arrival, position: PlayPosition) -> bool {
        let is_early = position
            .next_frame
            .is_some_and(|next_frame| match position.source {
                _ if arrival.is_non_live => next_frame < arrival.time,
                InputKind::Application => arrival.time > position.now + APPLICATION_LEAD,
                _ => false,
            });
        if is_early {
            self.throttle.hold(arrival.time);
        } else {
            self.throttle.release(position.now);
        }
        !is_early
    }
}
