// SPDX-License-Identifier: MPL-2.0

//! What happened to the stream so far.

use super::time::Time;
use super::{FRAME_TIME, Recovery};

/// The value of one statistic.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum StatValue {
    /// A total that never falls.
    Count(u64),
    /// A count that can fall.
    Signed(i64),
    /// A time, a level or a share.
    Real(f64),
}

macro_rules! statistics {
    ($($(#[$doc:meta])+ $field:ident: $type:ty = $kind:ident($name:literal),)+) => {
        /// Totals since the engine was made. The fields that the W3C's `inbound-rtp` statistics
        /// define keep their meanings and units: seconds, and samples of one output channel.
        #[derive(Debug, Clone, Default, PartialEq)]
        #[non_exhaustive]
        pub struct Stats {
            $($(#[$doc])+ pub $field: $type,)+
        }

        impl Stats {
            /// Every field, under its kebab-case name.
            pub fn fields(&self) -> impl Iterator<Item = (&'static str, StatValue)> + use<> {
                [$(($name, StatValue::$kind(self.$field)),)+].into_iter()
            }
        }
    };
}

statistics! {
    /// The SSRC being played; 0 before the first packet.
    ssrc: u64 = Count("ssrc"),
    /// RTP packets of the stream, including late, duplicate and retransmitted ones.
    packets_received: u64 = Count("packets-received"),
    /// Packets expected that have not come. One that comes late or is resent is taken off again.
    packets_lost: i64 = Signed("packets-lost"),
    /// Packets dropped unplayed: late ones, stale ones, and those that overflowed the buffer.
    packets_discarded: u64 = Count("packets-discarded"),
    /// Packets that came after their time had been played.
    packets_late: u64 = Count("packets-late"),
    /// Packets whose sequence number had been seen already.
    packets_duplicated: u64 = Count("packets-duplicated"),
    /// Packets that were not RTP, or whose payload could not be decoded.
    packets_invalid: u64 = Count("packets-invalid"),
    /// Packets skipped for being RTCP, RTX padding, out of the stream or of an unknown payload type.
    packets_ignored: u64 = Count("packets-ignored"),
    /// Payload bytes received.
    bytes_received: u64 = Count("bytes-received"),
    /// Header and padding bytes received.
    header_bytes_received: u64 = Count("header-bytes-received"),
    /// The latest packet's arrival, in milliseconds of the caller's clock.
    last_packet_received_timestamp: f64 = Real("last-packet-received-timestamp"),
    /// Interarrival jitter (RFC 3550), in seconds.
    jitter: f64 = Real("jitter"),
    /// Packets that carried redundant audio (RED or Opus in-band FEC).
    fec_packets_received: u64 = Count("fec-packets-received"),
    /// Packets whose redundant audio was not needed.
    fec_packets_discarded: u64 = Count("fec-packets-discarded"),
    /// Retransmissions requested, one for each packet and try. The W3C counts NACK packets instead,
    /// each of which can hold several requests.
    nack_count: u64 = Count("nack-count"),
    /// Packets flagged as retransmitted, or that came after a NACK for them.
    retransmitted_packets_received: u64 = Count("retransmitted-packets-received"),
    /// The payload bytes of retransmitted packets.
    retransmitted_bytes_received: u64 = Count("retransmitted-bytes-received"),
    /// Samples played, including concealment and noise.
    total_samples_received: u64 = Count("total-samples-received"),
    /// Samples of PLC, for lost or late packets. DTX is not concealment.
    concealed_samples: u64 = Count("concealed-samples"),
    /// Concealed samples that had faded to background noise or silence.
    silent_concealed_samples: u64 = Count("silent-concealed-samples"),
    /// Runs of concealed samples.
    concealment_events: u64 = Count("concealment-events"),
    /// Samples of comfort noise or silence played in DTX.
    comfort_noise_samples: u64 = Count("comfort-noise-samples"),
    /// Samples added to raise the delay.
    inserted_samples_for_deceleration: u64 = Count("inserted-samples-for-deceleration"),
    /// Samples removed to lower the delay.
    removed_samples_for_acceleration: u64 = Count("removed-samples-for-acceleration"),
    /// The time from arrival to playout, in seconds, summed over the emitted samples.
    jitter_buffer_delay: f64 = Real("jitter-buffer-delay"),
    /// The target delay, in seconds, summed over the emitted samples.
    jitter_buffer_target_delay: f64 = Real("jitter-buffer-target-delay"),
    /// The target delay before `min-delay` and `max-delay`, in seconds, summed over the emitted
    /// samples.
    jitter_buffer_minimum_delay: f64 = Real("jitter-buffer-minimum-delay"),
    /// Samples decoded from packets.
    jitter_buffer_emitted_count: u64 = Count("jitter-buffer-emitted-count"),
    /// The RMS level of the latest frame, 0 to 1.
    audio_level: f64 = Real("audio-level"),
    /// The squared level times the duration, summed over all frames.
    total_audio_energy: f64 = Real("total-audio-energy"),
    /// Seconds played.
    total_samples_duration: f64 = Real("total-samples-duration"),
    /// Lost packets played from a retransmission.
    recovered_by_retransmission: u64 = Count("recovered-by-retransmission"),
    /// Lost packets played from RED.
    recovered_by_red: u64 = Count("recovered-by-red"),
    /// Lost packets played from Opus in-band FEC.
    recovered_by_fec: u64 = Count("recovered-by-fec"),
    /// Lost packets played, whole or in part, from Opus DRED.
    recovered_by_dred: u64 = Count("recovered-by-dred"),
    /// The share of time spent in concealments longer than 200 ms, 0 to 1.
    stall_rate: f64 = Real("stall-rate"),
    /// The RTT in use, in seconds: as set, else as measured, else 0.
    round_trip_time: f64 = Real("round-trip-time"),
    /// An estimate of listening quality from 1 to 4.5, from what was concealed, dropped and
    /// spliced. It leaves out the codec and the delay.
    estimated_mos: f64 = Real("estimated-mos"),
}

impl Stats {
    pub(super) fn count_frame(&mut self, length: usize, power: f32) {
        self.total_samples_received += length as u64;
        self.total_samples_duration += FRAME_TIME.seconds();
        self.total_audio_energy += f64::from(power) * FRAME_TIME.seconds();
        self.audio_level = power.sqrt().into();
    }

    /// Counts a decoded packet, which plays `waited` after its arrival.
    pub(super) fn count_emitted(
        &mut self,
        length: usize,
        waited: Time,
        recovery: Option<Recovery>,
    ) {
        self.jitter_buffer_emitted_count += length as u64;
        self.jitter_buffer_delay += length as f64 * waited.seconds().max(0.0);
        match recovery {
            Some(Recovery::Retransmission) => self.recovered_by_retransmission += 1,
            Some(Recovery::Red) => self.recovered_by_red += 1,
            Some(Recovery::Fec) => self.recovered_by_fec += 1,
            Some(Recovery::Dred) | None => {}
        }
    }
}
