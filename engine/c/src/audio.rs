// SPDX-License-Identifier: MPL-2.0

//! The calls that take audio out.

use std::time::Duration;

use neteq_engine::Engine;

use crate::engine::{NeteqEngine, with_engine};
use crate::error::{Error, NETEQ_ERROR_LENGTH, NETEQ_OK, NeteqResult};
use crate::pointers;

/// The state of play at the end of the latest fill.
#[repr(C)]
pub struct NeteqFrameInfo {
    /// How much later audio plays than it could have arrived over the fastest path.
    pub current_delay: f64,
    /// The delay that play is steered towards.
    pub target_delay: f64,
    /// The RMS level of the latest 10 ms, from 0 to 1.
    pub level: f64,
    /// The RTP timestamp at which those 10 ms begin, if `has_timestamp`.
    pub timestamp: u32,
    /// False until a packet has been played.
    pub has_timestamp: bool,
    /// Whether someone is talking.
    pub is_speech: bool,
    /// Whether all the audio that has come has been played.
    pub is_drained: bool,
}

unsafe fn fill<T>(
    engine: *mut NeteqEngine,
    samples: *mut T,
    length: usize,
    now: f64,
    fill: fn(&mut Engine, &mut [T], Duration),
) -> NeteqResult {
    let checked_fill = |handle: &mut NeteqEngine| {
        let now = pointers::time("now", now)?;
        if !length.is_multiple_of(handle.channels) {
            let message = format!("length must be a multiple of {} channels", handle.channels);
            return Err(Error::new(NETEQ_ERROR_LENGTH, message));
        }
        // SAFETY: the contract.
        let samples = unsafe { pointers::samples(samples, length) }?;
        fill(&mut handle.engine, samples, now);
        Ok(NETEQ_OK)
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, checked_fill) }
}

/// Writes `length` interleaved samples, all channels counted, or silence until there is audio.
///
/// `now` is the time of the call. Call it at the pace of the audio; the calls may be uneven.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_fill(
    engine: *mut NeteqEngine,
    samples: *mut f32,
    length: usize,
    now: f64,
) -> NeteqResult {
    // SAFETY: the contract.
    unsafe { fill(engine, samples, length, now, Engine::fill) }
}

/// As `neteq_engine_fill`, with 16-bit samples.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_fill_s16(
    engine: *mut NeteqEngine,
    samples: *mut i16,
    length: usize,
    now: f64,
) -> NeteqResult {
    // SAFETY: the contract.
    unsafe { fill(engine, samples, length, now, Engine::fill_s16) }
}

/// Writes the state of play to `out`, which has `size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_frame_info(
    engine: *mut NeteqEngine,
    out: *mut NeteqFrameInfo,
    size: usize,
) -> NeteqResult {
    let report = |handle: &mut NeteqEngine| {
        let frame = handle.engine.last_filled();
        let position = frame.and_then(|frame| frame.position);
        let info = NeteqFrameInfo {
            current_delay: handle.engine.current_delay().as_secs_f64(),
            target_delay: handle.engine.target_delay().as_secs_f64(),
            level: frame.map_or(0.0, |frame| frame.level.into()),
            timestamp: position.map_or(0, |position| position.timestamp),
            has_timestamp: position.is_some(),
            is_speech: frame.is_some_and(|frame| frame.is_speech),
            is_drained: handle.engine.is_drained(),
        };
        // SAFETY: the contract.
        unsafe { pointers::write_struct(out, size, info) }
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, report) }
}
