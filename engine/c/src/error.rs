// SPDX-License-Identifier: MPL-2.0

//! Result codes and their messages.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// `NETEQ_OK`, `NETEQ_NONE`, or a negative `NETEQ_ERROR_…`.
pub type NeteqResult = i32;

/// The call has done its work.
pub const NETEQ_OK: NeteqResult = 0;
/// There is nothing to report, and nothing has been written.
pub const NETEQ_NONE: NeteqResult = 1;
/// A pointer is null or misaligned.
pub const NETEQ_ERROR_POINTER: NeteqResult = -1;
/// A length or a struct's size is impossible.
pub const NETEQ_ERROR_LENGTH: NeteqResult = -2;
/// A name, a format, a time or a value is wrong.
pub const NETEQ_ERROR_ARGUMENT: NeteqResult = -3;
/// A bug in the library has been caught. Free the engine.
pub const NETEQ_ERROR_INTERNAL: NeteqResult = -4;

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Describes this thread's latest error, or is empty. The text lasts until its next error.
#[unsafe(no_mangle)]
pub extern "C" fn neteq_last_error() -> *const c_char {
    let message = LAST_ERROR.try_with(|message| message.borrow().as_ptr());
    message.unwrap_or(c"".as_ptr())
}

pub(crate) struct Error {
    pub code: NeteqResult,
    pub message: String,
}

impl Error {
    pub fn new(code: NeteqResult, message: impl Display) -> Self {
        let message = message.to_string();
        Self { code, message }
    }

    pub fn argument(message: impl Display) -> Self {
        Self::new(NETEQ_ERROR_ARGUMENT, message)
    }
}

/// Runs a function's body, and turns its error or its panic into a code and a message.
pub(crate) fn guard(body: impl FnOnce() -> Result<NeteqResult, Error>) -> NeteqResult {
    let error = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(code)) => return code,
        Ok(Err(error)) => error,
        Err(_) => Error::new(NETEQ_ERROR_INTERNAL, "a bug in neteq: free this engine"),
    };
    let message = CString::new(error.message).unwrap_or_default();
    // A thread that is ending has no place for the message.
    let _ = LAST_ERROR.try_with(|last| last.replace(message));
    error.code
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(guard(|| panic!("a bug")), NETEQ_ERROR_INTERNAL);
        LAST_ERROR.with_borrow(|message| assert!(!message.is_empty()));
    }
}
