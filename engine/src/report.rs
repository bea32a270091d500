// SPDX-License-Identifier: MPL-2.0

//! What the engine tells its caller about each packet and frame.

use std::fmt;
use std::time::Duration;

use crate::AudioFormat;

/// How a packet reached the caller.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Origin {
    /// As first sent, or not known to be otherwise.
    #[default]
    Original,
    /// Restored from a retransmission.
    Retransmission,
    /// Unwrapped from RED upstream.
    Redundancy,
}

/// What became of an inserted packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The packet is in the buffer.
    Queued,
    /// The packet has no audio to queue: it is a keep-alive or a telephone event.
    NoAudio,
    /// The packet came after its time had been played.
    Late,
    /// The packet has been received before.
    Duplicate,
    /// The packet is not RTP, or its payload is malformed.
    Invalid,
    /// The packet's payload type has no format.
    UnknownPayloadType,
    /// The packet does not continue the stream. It is on probation, in case the sender has moved to
    /// a new one.
    Held,
    /// The packet is RTCP, or belongs to another stream.
    Ignored,
}

/// The result of [`Engine::insert`](super::Engine::insert).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Insertion {
    /// Whether the packet will be played, and if not, why.
    pub outcome: Outcome,
    /// How much longer an audio packet travelled than the fastest of the history window.
    pub relative_delay: Option<Duration>,
}

impl Insertion {
    pub(crate) fn unmeasured(outcome: Outcome) -> Self {
        Self {
            outcome,
            relative_delay: None,
        }
    }
}

/// What was done to make a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Decoded audio, untouched.
    Normal,
    /// Shortened by a pitch period, or by a little silence.
    Accelerate,
    /// Shortened by several pitch periods, or by much silence.
    FastAccelerate,
    /// Lengthened, to raise the delay before packets run out.
    PreemptiveExpand,
    /// Packet loss concealment (PLC), which NetEQ calls expand.
    Conceal,
    /// Decoded audio joined on to concealment.
    Merge,
    /// Comfort noise (CNG), while the sender is in DTX.
    ComfortNoise,
    /// The tone of a DTMF digit.
    Tone,
    /// Silence: before the first packet's turn, or long after the last.
    Muted,
}

/// Where audio for a lost packet came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Recovery {
    /// A retransmission, in reply to a NACK.
    Retransmission,
    /// A redundant block in a later packet (RFC 2198).
    Red,
    /// The codec's in-band forward error correction.
    Fec,
    /// Opus's deep redundancy (DRED).
    Dred,
}

/// A place in the sender's stream.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct RtpPosition {
    /// The stream's SSRC.
    pub ssrc: u32,
    /// The RTP timestamp, as the sender wrote it.
    pub timestamp: u32,
    /// The clock rate of `timestamp`, in Hz.
    pub clock_rate: u32,
}

/// 10 ms of audio, and how it came about.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// Interleaved, finite and within ±1. Where 10 ms is no whole number of samples (11025 Hz),
    /// frames differ by one sample so that they never drift. [`to_s16`](crate::to_s16) converts them.
    pub samples: &'a [f32],
    /// The format of `samples`.
    pub format: AudioFormat,
    /// The RMS level, 0 to 1.
    pub level: f32,
    /// Whether someone is talking, by voice activity detection (VAD). It is false in a silence of
    /// 100 ms or more, in music and in a DTMF tone.
    pub is_speech: bool,
    /// What was done to make the frame.
    pub operation: Operation,
    /// Set on the frame that starts to play a recovered packet.
    pub recovery: Option<Recovery>,
    /// What the first sample plays; `None` until a packet has been played.
    pub position: Option<RtpPosition>,
    /// How much later the first sample plays than it could have arrived over the fastest path.
    pub delay: Duration,
    /// The delay that play is steered towards.
    pub target_delay: Duration,
    /// The audio still waiting.
    pub buffered: Duration,
}

impl Frame<'_> {
    pub(crate) fn info(&self) -> FrameInfo {
        FrameInfo {
            level: self.level,
            is_speech: self.is_speech,
            operation: self.operation,
            position: self.position,
        }
    }
}

/// What a mixer needs to know of a [`Frame`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct FrameInfo {
    /// See [`Frame::level`].
    pub level: f32,
    /// See [`Frame::is_speech`].
    pub is_speech: bool,
    /// See [`Frame::operation`].
    pub operation: Operation,
    /// See [`Frame::position`].
    pub position: Option<RtpPosition>,
}

/// A request to retransmit a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Nack {
    /// The stream's SSRC.
    pub ssrc: u32,
    /// The packet's sequence number.
    pub seqnum: u16,
    /// How many NACKs for this packet came before.
    pub retry: u32,
    /// The time since the packet was found missing.
    pub waited: Duration,
    /// How much longer the packet is of use. It is never less than `round_trip`.
    pub remaining: Duration,
    /// The round-trip time (RTT) that is assumed, which is also the time to the next try.
    pub round_trip: Duration,
    /// The duration of the stream's packets (ptime).
    pub packet_spacing: Duration,
}

/// Something that the application may want to know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A DTMF digit has begun.
    Dtmf {
        /// The RFC 4733 event code.
        number: u8,
        /// The digit's level, in −dBm0.
        volume: u8,
    },
    /// Input is skipped or suspect. Each warning is given once, but `Overflow` up to every 10 s.
    Warning(Warning),
}

/// A kind of input that cannot be played, or not as it was described.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Warning {
    /// Bytes that are not an RTP packet.
    NotRtp,
    /// RTCP on the same port.
    Rtcp,
    /// This payload type has no format: see [`Engine::map_payload`](crate::Engine::map_payload).
    UnknownPayloadType(u8),
    /// A payload of this type is not what its format says.
    UndecodablePayload(u8),
    /// Another SSRC runs beside the one that is played, and needs an engine of its own.
    SecondStream,
    /// More audio is waiting than `max_backlog` allows, so the oldest is dropped.
    Overflow,
    /// Frames were not asked for in time, so their audio is dropped.
    NotPulled,
    /// Linear samples of this payload type are little-endian, and are played so.
    ByteOrder(u8),
    /// Packets of this type decode to another duration than their timestamps and arrivals show.
    WrongRate(u8),
    /// The arrival times are far from the times at which audio is asked for.
    TwoClocks,
    /// The audio half of a split engine has found no frame, and has played silence.
    NotRendered,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotRtp => f.write_str("skipping packets that are not RTP"),
            Self::Rtcp => f.write_str("skipping RTCP packets among the RTP"),
            Self::UnknownPayloadType(number) => {
                write!(f, "skipping packets of unknown payload type {number}")
            }
            Self::UndecodablePayload(number) => {
                write!(f, "concealing undecodable packets of payload type {number}")
            }
            Self::ByteOrder(number) => write!(
                f,
                "playing payload type {number} as little-endian, as its samples show: have the \
                 sender use network byte order"
            ),
            Self::WrongRate(number) => write!(
                f,
                "payload type {number} holds more or less audio than its timestamps and arrival \
                 times show: correct its rate or channels, and for AAC the rate in its config"
            ),
            Self::TwoClocks => f.write_str(
                "arrival times are far from the times at which audio is asked for: take both from \
                 the same clock",
            ),
            Self::NotRendered => f.write_str(
                "playing silence, as frames were made too late: call NetworkHalf::render within the \
                 time that it returns, also while no packets come",
            ),
            Self::SecondStream => f.write_str("skipping packets of a second SSRC"),
            Self::NotPulled => f.write_str(
                "dropping audio, as frames were left out: pull one every 10 ms, or fill a sound \
                 card's buffers with Engine::fill",
            ),
            Self::Overflow => f.write_str(
                "dropping audio, as more than max-backlog is waiting: raise max-backlog, and for \
                 speech that is sent ahead set catch-up to false",
            ),
        }
    }
}
