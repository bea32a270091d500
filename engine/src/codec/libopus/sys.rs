// SPDX-License-Identifier: MPL-2.0

//! The functions of opus.h and opus_multistream.h that we call, for the bundled libopus and the
//! system's alike. All states are opaque.

use std::ffi::{c_int, c_void};

// This only links the library.
#[cfg(bundled_opus)]
use opusic_sys as _;

pub const OPUS_OK: c_int = 0;
pub const OPUS_SET_COMPLEXITY_REQUEST: c_int = 4010;

unsafe extern "C" {
    pub fn opus_decoder_get_size(channels: c_int) -> c_int;
    pub fn opus_decoder_init(state: *mut c_void, rate: i32, channels: c_int) -> c_int;
    pub fn opus_decoder_ctl(state: *mut c_void, request: c_int, ...) -> c_int;
    pub fn opus_decode_float(
        state: *mut c_void,
        data: *const u8,
        bytes: i32,
        out: *mut f32,
        room: c_int,
        fec: c_int,
    ) -> c_int;

    pub fn opus_multistream_decoder_get_size(streams: c_int, coupled: c_int) -> i32;
    pub fn opus_multistream_decoder_init(
        state: *mut c_void,
        rate: i32,
        channels: c_int,
        streams: c_int,
        coupled: c_int,
        mapping: *const u8,
    ) -> c_int;
    pub fn opus_multistream_decoder_ctl(state: *mut c_void, request: c_int, ...) -> c_int;
    pub fn opus_multistream_decode_float(
        state: *mut c_void,
        data: *const u8,
        bytes: i32,
        out: *mut f32,
        room: c_int,
        fec: c_int,
    ) -> c_int;

    pub fn opus_pcm_soft_clip(audio: *mut f32, length: c_int, channels: c_int, memory: *mut f32);
    pub fn opus_packet_get_nb_samples(data: *const u8, bytes: i32, rate: i32) -> c_int;
    pub fn opus_packet_get_samples_per_frame(data: *const u8, rate: i32) -> c_int;
    pub fn opus_packet_parse(
        data: *const u8,
        bytes: i32,
        toc: *mut u8,
        frames: *mut *const u8,
        sizes: *mut i16,
        payload_offset: *mut c_int,
    ) -> c_int;
}

// From libopus 1.5 on, also if it was built without DRED.
#[cfg(opus_has_dred_api)]
unsafe extern "C" {
    pub fn opus_dred_decoder_get_size() -> c_int;
    pub fn opus_dred_decoder_init(model: *mut c_void) -> c_int;
    pub fn opus_dred_get_size() -> c_int;
    pub fn opus_dred_parse(
        model: *mut c_void,
        features: *mut c_void,
        data: *const u8,
        bytes: i32,
        wanted: i32,
        rate: i32,
        end: *mut c_int,
        defer: c_int,
    ) -> c_int;
    pub fn opus_decoder_dred_decode_float(
        state: *mut c_void,
        features: *const c_void,
        offset: i32,
        out: *mut f32,
        room: i32,
    ) -> c_int;
}
