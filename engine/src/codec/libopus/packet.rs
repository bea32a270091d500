// SPDX-License-Identifier: MPL-2.0

//! What an Opus packet holds, by its framing (RFC 6716, 3).

use std::ffi::c_int;
use std::ptr;

use super::sys;
use crate::codec::Undecodable;

/// The configurations from this one on have no SILK layer, and so no FEC.
const FIRST_CELT_CONFIG: u8 = 16;
const MOST_FRAMES: usize = 48;

pub fn is_stereo(packet: &[u8]) -> bool {
    packet.first().is_some_and(|toc| toc & 0b100 != 0)
}

/// The packet's length at `rate`.
pub fn length(packet: &[u8], rate: usize) -> Result<usize, Undecodable> {
    let Ok(bytes @ 1..) = c_int::try_from(packet.len()) else {
        return Err(Undecodable);
    };
    // SAFETY: the packet has `bytes` bytes.
    match unsafe { sys::opus_packet_get_nb_samples(packet.as_ptr(), bytes, rate as i32) } {
        length @ 1.. => Ok(length as usize),
        _ => Err(Undecodable),
    }
}

/// The length of one of the packet's frames at `rate`.
pub fn frame_length(packet: &[u8], rate: usize) -> usize {
    if packet.is_empty() {
        return 0;
    }
    // SAFETY: only the first byte is read.
    unsafe { sys::opus_packet_get_samples_per_frame(packet.as_ptr(), rate as i32) as usize }
}

/// The frames of a single stream's packet.
pub struct Frames<'a> {
    first: &'a [u8],
    /// The size of the largest.
    pub largest: usize,
}

pub fn frames(packet: &[u8]) -> Result<Frames<'_>, Undecodable> {
    let bytes = c_int::try_from(packet.len()).map_err(|_| Undecodable)?;
    let mut sizes = [0; MOST_FRAMES];
    let mut offset = 0;
    let data = packet.as_ptr();
    let toc = ptr::null_mut();
    let starts = ptr::null_mut();
    // SAFETY: `data` has `bytes` bytes, `sizes` has room for the most frames that a packet can
    // hold, and the other outputs may be null.
    let count = unsafe {
        sys::opus_packet_parse(data, bytes, toc, starts, sizes.as_mut_ptr(), &mut offset)
    };
    let count = usize::try_from(count).map_err(|_| Undecodable)?;
    let first = packet.get(offset as usize..offset as usize + sizes[0] as usize);
    Ok(Frames {
        first: first.ok_or(Undecodable)?,
        largest: sizes[..count].iter().max().map_or(0, |&size| size as usize),
    })
}

/// Whether the packet carries in-band FEC. libopus tells that only from version 1.5 on.
pub fn has_fec(packet: &[u8]) -> bool {
    if packet
        .first()
        .is_none_or(|toc| toc >> 3 >= FIRST_CELT_CONFIG)
    {
        return false;
    }
    let Ok(Frames {
        first: &[header, ..],
        ..
    }) = frames(packet)
    else {
        return false;
    };
    // Each channel has a voice flag for every 20 ms, and then the flag for FEC (4.2.3).
    let flags_per_channel = frame_length(packet, 48_000).div_ceil(960) + 1;
    let channels = 1 + usize::from(is_stereo(packet));
    (1..=channels).any(|channel| header >> (8 - channel * flags_per_channel) & 1 == 1)
}

#[cfg(all(test, bundled_opus))]
mod tests {
    #[test]
    fn fec_is_found_where_libopus_finds_it() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let packet: Vec<u8> = (0..random.usize(1..12))
                .map(|_| random.u8(..) >> random.u8(..3))
                .collect();
            // SAFETY: the packet has that many bytes.
            let found =
                unsafe { opusic_sys::opus_packet_has_lbrr(packet.as_ptr(), packet.len() as i32) };
            assert_eq!(super::has_fec(&packet), found == 1, "{packet:?}");
        }
    }
}
