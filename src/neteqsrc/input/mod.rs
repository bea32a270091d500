// SPDX-License-Identifier: MPL-2.0

//! What comes in: formats, when each packet is taken to have arrived, and holding back a source
//! that is not live.

mod backdating;
mod formats;
mod presence;
mod throttle;

use gst::ClockTime;
use gst_rtp::RTPBufferFlags;
use gst_video::prelude::VideoBufferExt;
use rtp_types::RtpPacket;

pub use formats::Formats;
pub use throttle::InputKind;

use self::backdating::Backdating;
use self::presence::Presence;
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
    /// `None` until the stream's first packet.
    source: Option<InputKind>,
    throttle: Throttle,
    backdating: Backdating,
    presence: Presence,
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
        self.presence = Presence::default();
    }

    pub fn set_segment(&mut self, segment: Option<gst::FormattedSegment<ClockTime>>) {
        self.segment = segment;
    }

    pub fn source(&self) -> Option<InputKind> {
        self.source
    }

    pub fn set_source(&mut self, source: InputKind) {
        self.source = Some(source);
    }

    /// Whether packets are let in at the pace of the output, and so never pile up.
    pub fn is_paced(&self) -> bool {
        self.throttle.paces_input()
    }

    /// Whether a packet waits for the output to get on.
    pub fn is_holding(&self) -> bool {
        self.throttle.is_holding()
    }

    /// The frame at `time` waits until then for a source that is being read.
    pub fn packets_expected_until(&self, time: ClockTime, now: ClockTime) -> ClockTime {
        self.throttle.packets_expected_until(time, now)
    }

    /// No frame need wait for another packet.
    pub fn end(&mut self) {
        self.throttle.hold(ClockTime::MAX);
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
        let recorded = match (self.source, stamp, packet) {
            (Some(InputKind::NonLive { .. }), Some(time), _) => Some(time),
            (Some(InputKind::NonLive { is_file: true }), None, Some((packet, clock_rate))) => {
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
            .is_some_and(|next_frame| match self.source {
                _ if arrival.is_non_live => next_frame < arrival.time,
                Some(InputKind::Application) => arrival.time > position.now + APPLICATION_LEAD,
                _ => false,
            });
        if is_early {
            self.throttle.hold(arrival.time);
        } else {
            self.throttle.release(position.now);
        }
        !is_early
    }

    /// The sender has been heard. Returns the length of a reported silence that this ends.
    pub fn hear_sender(&mut self, arrival: ClockTime) -> Option<ClockTime> {
        self.presence.hear(arrival)
    }

    /// The length of the sender's silence, once, when it has reached `timeout` at `time`.
    pub fn check_silence(&mut self, time: ClockTime, timeout: ClockTime) -> Option<ClockTime> {
        self.presence.check(time, timeout)
    }
}
