// SPDX-License-Identifier: MPL-2.0

//! NACKs, events and statistics.

use std::ffi::{CString, c_char};
use std::sync::LazyLock;

use neteq_engine::{Event, StatValue, Stats};

use crate::engine::{NeteqEngine, with_engine};
use crate::error::{Error, NETEQ_NONE, NeteqResult};
use crate::pointers;

/// A request to retransmit a packet.
#[repr(C)]
pub struct NeteqNack {
    /// The stream's SSRC.
    pub ssrc: u32,
    /// How many NACKs for this packet came before.
    pub retry: u32,
    /// The packet's sequence number, from 0 to 65535.
    pub sequence_number: u32,
}

/// A DTMF digit has begun.
pub const NETEQ_EVENT_DTMF: u32 = 1;
/// Input is skipped or suspect.
pub const NETEQ_EVENT_WARNING: u32 = 2;

/// Something that the application may want to know.
#[repr(C)]
pub struct NeteqEvent {
    /// A warning's text, or empty. It lasts until the engine's next event.
    pub message: *const c_char,
    /// A `NETEQ_EVENT_…`. Ignore kinds that you do not know.
    pub kind: u32,
    /// A digit's RFC 4733 event code: 0 to 9, 10 for "*", 11 for "#", and 12 to 15 for A to D.
    pub dtmf_number: u16,
    /// A digit's level, in -dBm0.
    pub dtmf_volume: u16,
}

/// Writes the next NACK that is due, or returns `NETEQ_NONE`. Set "do-retransmission", and call it
/// until then after each insert and fill.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_poll_nack(
    engine: *mut NeteqEngine,
    now: f64,
    out: *mut NeteqNack,
    size: usize,
) -> NeteqResult {
    let poll = |handle: &mut NeteqEngine| {
        pointers::check_struct("out", out, size)?;
        let Some(nack) = handle.engine.poll_nack(pointers::time("now", now)?) else {
            return Ok(NETEQ_NONE);
        };
        let nack = NeteqNack {
            ssrc: nack.ssrc,
            retry: nack.retry,
            sequence_number: nack.seqnum.into(),
        };
        // SAFETY: the contract.
        unsafe { pointers::write_struct(out, size, nack) }
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, poll) }
}

/// Writes the next event, or returns `NETEQ_NONE`. Call it until then after each insert and fill.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_poll_event(
    engine: *mut NeteqEngine,
    out: *mut NeteqEvent,
    size: usize,
) -> NeteqResult {
    let poll = |handle: &mut NeteqEngine| {
        pointers::check_struct("out", out, size)?;
        let mut event = NeteqEvent {
            message: c"".as_ptr(),
            kind: 0,
            dtmf_number: 0,
            dtmf_volume: 0,
        };
        match handle.engine.poll_event() {
            None => return Ok(NETEQ_NONE),
            Some(Event::Dtmf { number, volume }) => {
                event.kind = NETEQ_EVENT_DTMF;
                event.dtmf_number = number.into();
                event.dtmf_volume = volume.into();
            }
            Some(Event::Warning(warning)) => {
                handle.message = CString::new(warning.to_string()).unwrap_or_default();
                event.kind = NETEQ_EVENT_WARNING;
                event.message = handle.message.as_ptr();
            }
            Some(_) => {}
        }
        // SAFETY: the contract.
        unsafe { pointers::write_struct(out, size, event) }
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, poll) }
}

/// Writes a statistic, by its name in neteqsrc: "packets-lost".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_stat(
    engine: *mut NeteqEngine,
    name: *const c_char,
    out: *mut f64,
) -> NeteqResult {
    let read = |handle: &mut NeteqEngine| {
        // SAFETY: the contract.
        let name = unsafe { pointers::text("name", name) }?;
        let mut fields = handle.engine.stats().fields();
        let value = match fields.find(|(field, _)| *field == name) {
            Some((_, StatValue::Count(count))) => count as f64,
            Some((_, StatValue::Signed(count))) => count as f64,
            Some((_, StatValue::Real(number))) => number,
            _ => return Err(Error::argument(format!("there is no statistic '{name}'"))),
        };
        // SAFETY: the contract.
        unsafe { pointers::write("out", out, value) }
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, read) }
}

/// The name of the statistic at `index`, from 0 on, or null after the last.
#[unsafe(no_mangle)]
pub extern "C" fn neteq_stat_name(index: usize) -> *const c_char {
    static NAMES: LazyLock<Vec<CString>> = LazyLock::new(|| {
        let fields = Stats::default().fields();
        let names = fields.map(|(name, _)| CString::new(name).unwrap_or_default());
        names.collect()
    });
    NAMES
        .get(index)
        .map_or(std::ptr::null(), |name| name.as_ptr())
}
