// SPDX-License-Identifier: MPL-2.0

//! The calls that put packets in.

use neteq_engine::{Origin, RtpHeader};

use crate::engine::{NeteqEngine, with_engine};
use crate::error::{Error, NETEQ_OK, NeteqResult};
use crate::pointers;

/// The packet has been restored from a retransmission.
pub const NETEQ_RETRANSMISSION: u32 = 1;
/// For `neteq_header`: RTP's marker bit.
pub const NETEQ_MARKER: u32 = 2;
/// For `neteq_header`: the transport has no sequence numbers. There are no NACKs then.
pub const NETEQ_NO_SEQUENCE_NUMBER: u32 = 4;

/// The fields of an RTP header. Set all of the struct to zero first.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct NeteqHeader {
    /// The time of the first sample, in ticks of the payload type's clock.
    pub timestamp: u32,
    /// Names the stream. Any number will do for a caller that has only one.
    pub ssrc: u32,
    /// Any of `NETEQ_RETRANSMISSION`, `NETEQ_MARKER` and `NETEQ_NO_SEQUENCE_NUMBER`.
    pub flags: u32,
    /// One more than that of the packet sent before.
    pub sequence_number: u16,
    /// From 0 to 127.
    pub payload_type: u16,
}

fn origin(flags: u32, allowed: u32) -> Result<Origin, Error> {
    if flags & !allowed != 0 {
        Err(Error::argument(format!("flags cannot be {flags:#x}")))
    } else if flags & NETEQ_RETRANSMISSION != 0 {
        Ok(Origin::Retransmission)
    } else {
        Ok(Origin::Original)
    }
}

/// Takes one RTP packet, decrypted. `flags` is 0 or `NETEQ_RETRANSMISSION`.
///
/// A bad packet is no error: it is counted and skipped, with a warning among the events.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_insert(
    engine: *mut NeteqEngine,
    packet: *const u8,
    length: usize,
    arrival: f64,
    flags: u32,
) -> NeteqResult {
    let insert = |handle: &mut NeteqEngine| {
        // SAFETY: the contract.
        let packet = unsafe { pointers::bytes("packet", packet, length) }?;
        let arrival = pointers::time("arrival", arrival)?;
        let origin = origin(flags, NETEQ_RETRANSMISSION)?;
        handle.engine.insert(packet, arrival, origin);
        Ok(NETEQ_OK)
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, insert) }
}

/// As `neteq_engine_insert`, for a payload that is parsed, or was never RTP.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_insert_payload(
    engine: *mut NeteqEngine,
    header: *const NeteqHeader,
    header_size: usize,
    payload: *const u8,
    length: usize,
    arrival: f64,
) -> NeteqResult {
    let insert = |handle: &mut NeteqEngine| {
        pointers::check_struct("header", header, header_size)?;
        // SAFETY: checked above, and valid by the contract.
        let given = unsafe { header.read() };
        // SAFETY: the contract.
        let payload = unsafe { pointers::bytes("payload", payload, length) }?;
        let arrival = pointers::time("arrival", arrival)?;
        let all_flags = NETEQ_RETRANSMISSION | NETEQ_MARKER | NETEQ_NO_SEQUENCE_NUMBER;
        let origin = origin(given.flags, all_flags)?;
        let payload_type = pointers::payload_type(given.payload_type.into())?;
        let mut header = if given.flags & NETEQ_NO_SEQUENCE_NUMBER != 0 {
            RtpHeader::from_timestamp(payload_type, given.timestamp)
        } else {
            RtpHeader::new(payload_type, given.sequence_number, given.timestamp, 0)
        };
        header.ssrc = given.ssrc;
        header.marker = given.flags & NETEQ_MARKER != 0;
        handle
            .engine
            .insert_payload(header, payload, arrival, origin);
        Ok(NETEQ_OK)
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, insert) }
}

/// Says that no more packets will come. Go on filling until `neteq_frame_info` has `is_drained`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_end_stream(engine: *mut NeteqEngine) -> NeteqResult {
    let end = |handle: &mut NeteqEngine| {
        handle.engine.end_stream();
        Ok(NETEQ_OK)
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, end) }
}

/// Drops the audio that is waiting, as when a caller interrupts a prompt.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_flush(engine: *mut NeteqEngine) -> NeteqResult {
    let flush = |handle: &mut NeteqEngine| {
        handle.engine.drop_waiting_audio();
        Ok(NETEQ_OK)
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, flush) }
}
