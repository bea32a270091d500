// SPDX-License-Identifier: MPL-2.0

//! Checks what can be checked of C's arguments. Each `unsafe fn` needs the crate's contract.

use std::ffi::{CStr, c_char};
use std::time::Duration;

use crate::error::{Error, NETEQ_ERROR_LENGTH, NETEQ_ERROR_POINTER, NETEQ_OK, NeteqResult};

/// No packet or buffer is longer. A negative length, cast to `size_t`, is.
const MOST_LENGTH: usize = 1 << 27;
/// No struct will grow beyond this many bytes.
const MOST_STRUCT_SIZE: usize = 4096;

pub fn check<T>(name: &str, pointer: *const T) -> Result<(), Error> {
    let fault = if pointer.is_null() {
        "null"
    } else if !pointer.is_aligned() {
        "misaligned"
    } else {
        return Ok(());
    };
    Err(Error::new(
        NETEQ_ERROR_POINTER,
        format!("{name} is {fault}"),
    ))
}

fn check_slice<T>(name: &str, start: *const T, length: usize) -> Result<(), Error> {
    if length > MOST_LENGTH {
        let message = format!("{name} cannot have a length of {length}");
        return Err(Error::new(NETEQ_ERROR_LENGTH, message));
    }
    check(name, start)
}

/// When a struct grows, its first size must stay allowed.
pub fn check_struct<T>(name: &str, pointer: *const T, size: usize) -> Result<(), Error> {
    if !(size_of::<T>()..=MOST_STRUCT_SIZE).contains(&size) {
        let message = format!("{name} cannot have a size of {size}: pass its sizeof");
        return Err(Error::new(NETEQ_ERROR_LENGTH, message));
    }
    check(name, pointer)
}

pub unsafe fn bytes<'a>(name: &str, start: *const u8, length: usize) -> Result<&'a [u8], Error> {
    check_slice(name, start, length)?;
    // SAFETY: checked above, and valid by the contract.
    Ok(unsafe { std::slice::from_raw_parts(start, length) })
}

/// C's buffer may be uninitialised, so it is zeroed. `T` is a type of sample.
pub unsafe fn samples<'a, T>(start: *mut T, length: usize) -> Result<&'a mut [T], Error> {
    check_slice("samples", start, length)?;
    // SAFETY: checked above, and valid by the contract. Zero bytes are a sample.
    unsafe {
        start.write_bytes(0, length);
        Ok(std::slice::from_raw_parts_mut(start, length))
    }
}

pub unsafe fn text<'a>(name: &str, start: *const c_char) -> Result<&'a str, Error> {
    check(name, start)?;
    // SAFETY: not null, and ends in a NUL by the contract.
    let text = unsafe { CStr::from_ptr(start) }.to_str();
    text.map_err(|_| Error::argument(format!("{name} is not UTF-8")))
}

pub unsafe fn write<T>(name: &str, out: *mut T, value: T) -> Result<NeteqResult, Error> {
    check(name, out)?;
    // SAFETY: checked above, and valid by the contract.
    unsafe { out.write(value) };
    Ok(NETEQ_OK)
}

/// The fields that a newer header has beyond `T` become zero.
pub unsafe fn write_struct<T>(out: *mut T, size: usize, value: T) -> Result<NeteqResult, Error> {
    check_struct("out", out, size)?;
    // SAFETY: `size` bytes are valid by the contract, and hold a `T` as checked above.
    unsafe {
        out.cast::<u8>().write_bytes(0, size);
        out.write(value);
    }
    Ok(NETEQ_OK)
}

pub fn time(name: &str, seconds: f64) -> Result<Duration, Error> {
    Duration::try_from_secs_f64(seconds).map_err(|_| {
        Error::argument(format!(
            "{name} must be finite and not negative, in seconds"
        ))
    })
}

pub fn payload_type(number: u32) -> Result<u8, Error> {
    match u8::try_from(number) {
        Ok(number @ 0..=127) => Ok(number),
        _ => Err(Error::argument("payload_type must be from 0 to 127")),
    }
}
