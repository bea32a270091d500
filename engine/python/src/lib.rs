// SPDX-License-Identifier: MPL-2.0

//! The native part of the Python package `neteq_engine`. Doc comments here are its docstrings.

mod arguments;
mod jitter_buffer;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::jitter_buffer::JitterBuffer;
}
