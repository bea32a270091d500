// SPDX-License-Identifier: MPL-2.0

//! A lenient look at RTP headers. Unlike a receiver's parser, it takes encrypted and cut packets.

#[derive(Debug, Clone, Copy)]
pub struct LenientHeader<'a> {
    pub payload_type: u8,
    pub sequence: u16,
    pub timestamp: u32,
    pub ssrc: u32,
    /// The payload, with any padding or authentication tag. It is empty if the packet ends before
    /// it.
    pub payload: &'a [u8],
    pub has_padding: bool,
}

impl<'a> LenientHeader<'a> {
    /// A marked packet of payload type 64 to 95 looks like RTCP, and is RTP only if `is_named`.
    pub fn parse(packet: &'a [u8], is_named: impl Fn(u8) -> bool) -> Option<Self> {
        /// The second byte of RTCP (RFC 5761, 4).
        const RTCP: std::ops::RangeInclusive<u8> = 192..=223;

        let (fixed, rest) = packet.split_first_chunk::<12>()?;
        if fixed[0] >> 6 != 2 || (RTCP.contains(&fixed[1]) && !is_named(fixed[1] & 0x7f)) {
            return None;
        }
        let word = |at: usize| u32::from_be_bytes([0, 1, 2, 3].map(|byte| fixed[at + byte]));
        let after_csrcs = rest.get(4 * usize::from(fixed[0] & 0x0f)..);
        let payload = match after_csrcs {
            _ if fixed[0] & 0x10 == 0 => after_csrcs,
            Some(&[_, _, high, low, ref extension @ ..]) => {
                extension.get(4 * usize::from(u16::from_be_bytes([high, low]))..)
            }
            _ => None,
        };
        Some(Self {
            payload_type: fixed[1] & 0x7f,
            sequence: u16::from_be_bytes([fixed[2], fixed[3]]),
            timestamp: word(4),
            ssrc: word(8),
            payload: payload.unwrap_or_default(),
            has_padding: fixed[0] & 0x20 != 0,
        })
    }
}
