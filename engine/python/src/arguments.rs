// SPDX-License-Identifier: MPL-2.0

//! Converts Python's arguments, with errors that name them.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::time::Duration;

use neteq_engine::{PayloadFormat, SettingError, SettingValue, Settings};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict, PyMemoryView, PyString};

pub type Object<'py> = Bound<'py, PyAny>;

pub fn wrong_type(name: &str, wanted: &str, given: &Object<'_>) -> PyErr {
    match given.get_type().name() {
        Ok(type_name) => PyTypeError::new_err(format!("{name} must be {wanted}, not {type_name}")),
        Err(error) => error,
    }
}

pub fn integer(name: &str, given: &Object<'_>, range: RangeInclusive<u32>) -> PyResult<u32> {
    match given.extract::<u32>() {
        Ok(number) if range.contains(&number) => Ok(number),
        Err(error) if !error.is_instance_of::<PyOverflowError>(given.py()) => {
            Err(wrong_type(name, "an int", given))
        }
        _ => Err(PyValueError::new_err(format!(
            "{name} must be from {} to {}",
            range.start(),
            range.end()
        ))),
    }
}

pub fn payload_type(name: &str, given: &Object<'_>) -> PyResult<u8> {
    Ok(integer(name, given, 0..=127)? as u8)
}

pub fn flag(name: &str, given: Option<Object<'_>>) -> PyResult<bool> {
    let Some(given) = given else {
        return Ok(false);
    };
    given
        .extract()
        .map_err(|_| wrong_type(name, "a bool", &given))
}

/// A time in seconds, by default `time.monotonic()`.
pub fn time(py: Python<'_>, name: &str, given: Option<Object<'_>>) -> PyResult<Duration> {
    static MONOTONIC: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let given = match given {
        Some(given) => given,
        None => MONOTONIC.import(py, "time", "monotonic")?.call0()?,
    };
    let seconds = given
        .extract()
        .map_err(|_| wrong_type(name, "a number of seconds", &given))?;
    Duration::try_from_secs_f64(seconds).map_err(|_| {
        PyValueError::new_err(format!(
            "{name} must be finite and not negative, in seconds"
        ))
    })
}

pub fn bytes<'a>(name: &str, given: &'a Object<'_>) -> PyResult<Cow<'a, [u8]>> {
    if let Ok(bytes) = given.cast::<PyBytes>() {
        return Ok(Cow::Borrowed(bytes.as_bytes()));
    }
    // The stable ABI has the buffer protocol only from Python 3.11 on.
    let view = PyMemoryView::from(given).map_err(|_| wrong_type(name, "bytes-like", given))?;
    let copy = view.call_method0("tobytes")?.cast_into::<PyBytes>()?;
    Ok(Cow::Owned(copy.as_bytes().to_vec()))
}

pub fn payload_format(name: &str, given: &Object<'_>) -> PyResult<PayloadFormat> {
    let text = given
        .cast::<PyString>()
        .map_err(|_| wrong_type(name, "a str such as 'opus/48000/2'", given))?;
    let format = text.to_string_lossy().parse();
    format.map_err(|error| PyValueError::new_err(format!("{name}: {error}")))
}

pub fn apply_settings(
    settings: &mut Settings,
    keywords: Option<&Bound<'_, PyDict>>,
) -> PyResult<()> {
    for (name, given) in keywords.into_iter().flatten() {
        let name = name.to_string();
        let text;
        let value = if let Ok(flag) = given.extract() {
            SettingValue::Flag(flag)
        } else if let Ok(choice) = given.cast::<PyString>() {
            text = choice.to_string_lossy();
            SettingValue::Choice(&text)
        } else if let Ok(number) = given.extract() {
            SettingValue::Number(number)
        } else {
            return Err(wrong_type(&name, "a float, a bool or a str", &given));
        };
        settings.set(&name, value).map_err(|error| match error {
            SettingError::WrongValue(message) => PyValueError::new_err(message),
            error => PyTypeError::new_err(error.to_string()),
        })?;
    }
    Ok(())
}
