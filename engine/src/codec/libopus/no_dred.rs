// SPDX-License-Identifier: MPL-2.0

//! Stands for `dred` with a libopus before 1.5.

use std::ffi::{c_int, c_void};

/// There is none of these.
pub enum Dred {}

impl Dred {
    pub fn new() -> Option<Self> {
        None
    }

    pub fn parse(&mut self, _packet: &[u8], _wanted: usize, _rate: usize, _process: bool) -> usize {
        match *self {}
    }

    pub(super) unsafe fn decode(
        &mut self,
        _state: *mut c_void,
        _offset: c_int,
        _out: *mut f32,
        _room: c_int,
    ) -> c_int {
        match *self {}
    }
}
