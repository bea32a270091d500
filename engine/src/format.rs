// SPDX-License-Identifier: MPL-2.0

//! The payload formats that can be played.

use std::fmt;
use std::ops::RangeInclusive;
use std::panic::AssertUnwindSafe;
use std::str::FromStr;
use std::sync::Arc;

use crate::FormatName;
use crate::codec::external::{Decoder, ExternalEncoding};
use crate::codec::{AudioFormat, ChannelOrder, Encoding, FormatError, OpusLayout};

/// What a payload type carries: an SDP `rtpmap` with its `fmtp` parameters.
///
/// It parses from and prints as `name/clock-rate[/channels][;parameter=value]...`, for instance
/// `opus/48000/2;sprop-stereo=1`. A clock rate that the encoding fixes may be left out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PayloadFormat {
    pub(crate) encoding: Encoding,
    /// The RTP clock's rate and the signalled channel count.
    pub(crate) clock: AudioFormat,
}

impl PayloadFormat {
    /// The supported RTP clock rates, in Hz.
    pub const CLOCK_RATES: RangeInclusive<u32> = 8_000..=96_000;

    /// Names are matched in any letter case, and unknown parameters are ignored. The parameters
    /// read are `stereo` and `sprop-stereo` for Opus, `channel-order` for L16 and L24, `apt` for
    /// RTX, and `num_streams`, `coupled_streams` and `channel_mapping` for MULTIOPUS.
    pub fn new<'a>(
        name: &str,
        clock_rate: u32,
        channels: Option<u32>,
        parameters: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<Self, FormatError> {
        let parameters: Vec<(&str, &str)> = parameters.into_iter().collect();
        let parameter = |wanted: &str| {
            let mut named = parameters.iter();
            let found = named.find(|(key, _)| key.trim().eq_ignore_ascii_case(wanted));
            found.map(|(_, value)| value.trim())
        };
        let channel_order =
            parameter("channel-order").and_then(|name| ChannelOrder::find(name, channels?));
        let encoding = match name.trim().to_ascii_uppercase().as_str() {
            "OPUS" | "X-GST-OPUS-DRAFT-SPITTKA-00" | "MULTIOPUS" if !cfg!(has_opus) => {
                return Err(FormatError(format!(
                    "{name} needs the feature \"opus\" or \"system-opus\" of neteq-engine, or a \
                     decoder of your own"
                )));
            }
            "OPUS" | "X-GST-OPUS-DRAFT-SPITTKA-00" => Encoding::Opus {
                stereo: [parameter("sprop-stereo"), parameter("stereo")].contains(&Some("1")),
            },
            "MULTIOPUS" => Encoding::MultiOpus(opus_layout(channels, parameter)?),
            "PCMU" => Encoding::Pcmu,
            "PCMA" => Encoding::Pcma,
            "G722" => Encoding::G722,
            "L16" => Encoding::L16(channel_order),
            "L24" => Encoding::L24(channel_order),
            "CN" => Encoding::ComfortNoise,
            "TELEPHONE-EVENT" => Encoding::TelephoneEvent,
            "RED" => Encoding::Red,
            "RTX" => Encoding::Rtx {
                apt: original_payload_type(parameter("apt"))?,
            },
            _ => {
                return Err(FormatError(format!(
                    "the encoding {name:?} is not supported: use OPUS, MULTIOPUS, PCMU, PCMA, \
                     G722, L16, L24, RED, RTX, CN or TELEPHONE-EVENT"
                )));
            }
        };
        let channels = match &encoding {
            Encoding::Opus { .. } => 2,
            Encoding::MultiOpus(layout) => layout.mapping.len() as u32,
            _ => channels.unwrap_or(1),
        };
        if encoding == Encoding::G722 && channels != 1 {
            return Err(FormatError("G722 is mono: set 1 channel".into()));
        }
        let clock = clock_format(clock_rate, channels)?;
        Ok(Self { encoding, clock })
    }

    /// A format that the caller's decoders play, named as in `G7221/16000;bitrate=24000`. The engine
    /// calls `factory` when it needs one, and takes formats with the same text for the same.
    ///
    /// ```
    /// use neteq_engine::{AudioFormat, Decoder, Payload, PayloadFormat, Undecodable};
    ///
    /// struct L8;
    ///
    /// impl Decoder for L8 {
    ///     fn format(&self) -> Option<AudioFormat> {
    ///         AudioFormat::new(8000, 1).ok()
    ///     }
    ///
    ///     fn inspect(&mut self, payload: &[u8]) -> Result<Payload, Undecodable> {
    ///         Ok(Payload::Audio { length: payload.len() })
    ///     }
    ///
    ///     fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
    ///         out.extend(payload.iter().map(|&byte| f32::from(byte) / 128.0 - 1.0));
    ///         Ok(())
    ///     }
    /// }
    ///
    /// let mut engine = neteq_engine::Engine::new(Default::default());
    /// engine.map_payload(96, PayloadFormat::with_decoder("L8/8000", || Box::new(L8))?);
    /// # Ok::<(), neteq_engine::FormatError>(())
    /// ```
    pub fn with_decoder(
        text: &str,
        factory: impl Fn() -> Box<dyn Decoder> + Send + Sync + 'static,
    ) -> Result<Self, FormatError> {
        Self::external(&FormatName::parse(text)?, factory)
    }

    /// As [`PayloadFormat::new`], for a name that has been parsed.
    pub fn built_in(named: &FormatName<'_>) -> Result<Self, FormatError> {
        let parameters = named.parameters.iter().copied();
        Self::new(named.encoding, named.clock_rate, named.channels, parameters)
    }

    /// As [`PayloadFormat::with_decoder`], for a name that has been parsed.
    pub fn external(
        named: &FormatName<'_>,
        factory: impl Fn() -> Box<dyn Decoder> + Send + Sync + 'static,
    ) -> Result<Self, FormatError> {
        let parameter = |(name, value): &(&str, &str)| format!(";{}={}", name.trim(), value.trim());
        Ok(Self {
            clock: clock_format(named.clock_rate, named.channels.unwrap_or(1))?,
            encoding: Encoding::External(Arc::new(ExternalEncoding {
                name: named.encoding.trim().to_ascii_uppercase(),
                parameters: named.parameters.iter().map(parameter).collect(),
                factory: AssertUnwindSafe(Box::new(factory)),
            })),
        })
    }

    /// The built-in format that RFC 3551 assigns to `payload_type`, if any.
    pub fn from_static(payload_type: u8) -> Option<Self> {
        let named = FormatName::of_static(payload_type).filter(FormatName::is_built_in)?;
        Self::built_in(&named).ok()
    }

    /// The encoding's name, such as `opus` or `PCMU`.
    pub fn encoding_name(&self) -> &str {
        self.encoding.name()
    }

    /// The rate of the RTP timestamps, in Hz.
    pub fn clock_rate(&self) -> u32 {
        self.clock.rate()
    }

    /// Whether this is a codec of its own: not RED, RTX, comfort noise or telephone events.
    pub fn is_codec(&self) -> bool {
        self.encoding.is_codec()
    }
}

fn clock_format(rate: u32, channels: u32) -> Result<AudioFormat, FormatError> {
    if !PayloadFormat::CLOCK_RATES.contains(&rate) {
        return Err(FormatError(format!(
            "a rate of {rate} Hz is not supported: use 8000 to 96000"
        )));
    }
    AudioFormat::new(rate, channels)
}

fn original_payload_type(apt: Option<&str>) -> Result<u8, FormatError> {
    let number = apt.and_then(|text| text.parse().ok());
    number.filter(|&number| number < 128).ok_or_else(|| {
        FormatError("RTX needs the payload type that it retransmits, as in rtx/8000;apt=0".into())
    })
}

fn opus_layout<'a>(
    channels: Option<u32>,
    parameter: impl Fn(&str) -> Option<&'a str>,
) -> Result<OpusLayout, FormatError> {
    let layout = || {
        let mapping = parameter("channel_mapping")?.split(',');
        let mapping: Option<Vec<u8>> = mapping.map(|index| index.trim().parse().ok()).collect();
        OpusLayout::new(
            parameter("num_streams")?.parse().ok()?,
            parameter("coupled_streams")?.parse().ok()?,
            mapping?,
        )
    };
    layout()
        .filter(|layout| channels.is_none_or(|count| count as usize == layout.mapping.len()))
        .ok_or_else(|| {
            FormatError(
                "MULTIOPUS needs num_streams, coupled_streams and a channel_mapping with an entry \
                 for each channel, as in multiopus/48000/6;num_streams=4;coupled_streams=2;\
                 channel_mapping=0,4,1,2,3,5"
                    .into(),
            )
        })
}

impl FromStr for PayloadFormat {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        Self::built_in(&FormatName::parse(text)?)
    }
}

impl fmt::Display for PayloadFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.encoding.name(), self.clock.rate())?;
        if self.clock.channels() > 1 {
            write!(f, "/{}", self.clock.channels())?;
        }
        match &self.encoding {
            Encoding::Opus { stereo: true } => f.write_str(";sprop-stereo=1"),
            Encoding::External(external) => f.write_str(&external.parameters),
            Encoding::L16(Some(order)) | Encoding::L24(Some(order)) => {
                write!(f, ";channel-order={}", order.name)
            }
            Encoding::Rtx { apt } => write!(f, ";apt={apt}"),
            Encoding::MultiOpus(layout) => {
                let mapping: Vec<String> = layout.mapping.iter().map(u8::to_string).collect();
                write!(
                    f,
                    ";num_streams={};coupled_streams={};channel_mapping={}",
                    layout.streams,
                    layout.coupled_streams,
                    mapping.join(",")
                )
            }
            _ => Ok(()),
        }
    }
}
