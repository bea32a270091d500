// SPDX-License-Identifier: MPL-2.0

//! The handle, its settings and its payload types.

use std::ffi::{CString, c_char};

use neteq_engine::{AudioFormat, Engine, SettingValue};

use crate::error::{Error, NETEQ_OK, NeteqResult, guard};
use crate::pointers;

/// A jitter buffer for one stream.
pub struct NeteqEngine {
    pub(crate) engine: Engine,
    pub(crate) channels: usize,
    /// The text of the latest event.
    pub(crate) message: CString,
}

/// As `guard`, for a function that takes an engine. It needs the crate's contract.
pub(crate) unsafe fn with_engine(
    engine: *mut NeteqEngine,
    body: impl FnOnce(&mut NeteqEngine) -> Result<NeteqResult, Error>,
) -> NeteqResult {
    guard(|| {
        pointers::check("engine", engine)?;
        // SAFETY: checked above; valid and not shared by the contract.
        body(unsafe { &mut *engine })
    })
}

/// Makes an engine that gives audio at `rate`, with `channels`. On an error `*out` is null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_new(
    rate: u32,
    channels: u32,
    out: *mut *mut NeteqEngine,
) -> NeteqResult {
    guard(|| {
        // SAFETY: the contract.
        unsafe { pointers::write("out", out, std::ptr::null_mut()) }?;
        let mut engine = Engine::default();
        engine.set_output_format(AudioFormat::new(rate, channels).map_err(Error::argument)?);
        let handle = Box::new(NeteqEngine {
            engine,
            channels: channels as usize,
            message: CString::default(),
        });
        // SAFETY: the contract.
        unsafe { pointers::write("out", out, Box::into_raw(handle)) }
    })
}

/// Frees an engine. Null is allowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_free(engine: *mut NeteqEngine) {
    if engine.is_null() {
        return;
    }
    guard(|| {
        // SAFETY: by the contract it came from `neteq_engine_new`, and has not been freed.
        drop(unsafe { Box::from_raw(engine) });
        Ok(NETEQ_OK)
    });
}

unsafe fn set(
    handle: &mut NeteqEngine,
    name: *const c_char,
    value: SettingValue<'_>,
) -> Result<NeteqResult, Error> {
    // SAFETY: the contract.
    let name = unsafe { pointers::text("name", name) }?;
    let mut settings = handle.engine.settings().clone();
    settings.set(name, value).map_err(Error::argument)?;
    handle.engine.set_settings(settings);
    Ok(NETEQ_OK)
}

/// Sets a time in seconds, a share or a count, by the name of neteqsrc's property: "min-delay".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_set_number(
    engine: *mut NeteqEngine,
    name: *const c_char,
    value: f64,
) -> NeteqResult {
    let value = SettingValue::Number(value);
    // SAFETY: the contract.
    unsafe { with_engine(engine, |handle| set(handle, name, value)) }
}

/// Turns a setting such as "do-retransmission" on or off.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_set_flag(
    engine: *mut NeteqEngine,
    name: *const c_char,
    value: bool,
) -> NeteqResult {
    let value = SettingValue::Flag(value);
    // SAFETY: the contract.
    unsafe { with_engine(engine, |handle| set(handle, name, value)) }
}

/// Sets a setting such as "priority" to one of its choices, such as "listening".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_set_choice(
    engine: *mut NeteqEngine,
    name: *const c_char,
    value: *const c_char,
) -> NeteqResult {
    // SAFETY: the contract.
    unsafe {
        with_engine(engine, |handle| {
            let value = SettingValue::Choice(pointers::text("value", value)?);
            set(handle, name, value)
        })
    }
}

/// Adds or replaces a payload type's format, such as "opus/48000/2". RFC 3551's are known.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn neteq_engine_map_payload(
    engine: *mut NeteqEngine,
    payload_type: u32,
    format: *const c_char,
) -> NeteqResult {
    let map = |handle: &mut NeteqEngine| {
        let payload_type = pointers::payload_type(payload_type)?;
        // SAFETY: the contract.
        let text = unsafe { pointers::text("format", format) }?;
        let format = text.parse().map_err(Error::argument)?;
        handle.engine.map_payload(payload_type, format);
        Ok(NETEQ_OK)
    };
    // SAFETY: the contract.
    unsafe { with_engine(engine, map) }
}
