// SPDX-License-Identifier: MPL-2.0

//! Writes 16-bit WAV files.

use std::io::{self, Read, Seek, Write};

use gstneteq::engine::{AudioFormat, write_s16le};

const LONGEST_HEADER: u32 = 68;
/// RIFF counts its bytes in 32 bits.
const MAX_DATA: u32 = u32::MAX - LONGEST_HEADER;
const BUFFER_BYTES: usize = 64 * 1024;

pub struct Writer<W> {
    file: W,
    format: AudioFormat,
    buffer: Vec<u8>,
    /// The bytes at the start of `buffer` that have yet to be written.
    pending: usize,
    written_bytes: u32,
}

impl<W: Write + Seek> Writer<W> {
    /// Starts the file with `silent_frames` times 10 ms of silence.
    pub fn new(mut file: W, format: AudioFormat, silent_frames: u64) -> io::Result<Self> {
        let samples = silent_frames * u64::from(format.rate()) / 100;
        let silence = 2 * u64::from(format.channels()) * samples;
        check_size(silence)?;
        file.write_all(&header(format, 0))?;
        io::copy(&mut io::repeat(0).take(silence), &mut file)?;
        Ok(Self {
            file,
            format,
            buffer: vec![0; BUFFER_BYTES],
            pending: 0,
            written_bytes: silence as u32,
        })
    }

    pub fn write(&mut self, samples: &[f32]) -> io::Result<()> {
        for part in samples.chunks(BUFFER_BYTES / 2) {
            if self.pending + 2 * part.len() > BUFFER_BYTES {
                self.flush()?;
            }
            write_s16le(part, &mut self.buffer[self.pending..]);
            self.pending += 2 * part.len();
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.flush()?;
        self.file.rewind()?;
        self.file
            .write_all(&header(self.format, self.written_bytes))?;
        Ok(self.file)
    }

    fn flush(&mut self) -> io::Result<()> {
        let bytes = &self.buffer[..self.pending];
        let total = u64::from(self.written_bytes) + bytes.len() as u64;
        check_size(total)?;
        self.file.write_all(bytes)?;
        self.written_bytes = total as u32;
        self.pending = 0;
        Ok(())
    }
}

/// Fails if this much audio cannot be written, so that a replay need not run to find out.
pub fn check_duration(format: AudioFormat, seconds: u64) -> io::Result<()> {
    check_size(seconds.saturating_mul(bytes_per_second(format).into()))
}

fn check_size(bytes: u64) -> io::Result<()> {
    if bytes > u64::from(MAX_DATA) {
        return Err(io::Error::other(
            "the audio exceeds the 4 GiB that a WAV file holds: split the capture, or leave out -o",
        ));
    }
    Ok(())
}

fn bytes_per_second(format: AudioFormat) -> u32 {
    2 * format.channels() * format.rate()
}

/// More than two channels get the extensible format, which names their speakers.
fn header(format: AudioFormat, data_bytes: u32) -> Vec<u8> {
    const PCM: u16 = 1;
    const EXTENSIBLE: u16 = 0xFFFE;
    const PCM_GUID: &[u8] = b"\x01\0\0\0\0\0\x10\0\x80\0\0\xAA\0\x38\x9B\x71";
    const BITS: &[u8] = &16_u16.to_le_bytes();
    let channels = format.channels() as u16;
    let extension = [BITS, &format.channel_mask().to_le_bytes(), PCM_GUID].concat();
    let (tag, extension) = if channels > 2 {
        (
            EXTENSIBLE,
            [&(extension.len() as u16).to_le_bytes(), &extension[..]].concat(),
        )
    } else {
        (PCM, Vec::new())
    };
    let description: [&[u8]; 7] = [
        &tag.to_le_bytes(),
        &channels.to_le_bytes(),
        &format.rate().to_le_bytes(),
        &bytes_per_second(format).to_le_bytes(),
        &(2 * channels).to_le_bytes(),
        BITS,
        &extension,
    ];
    let description = description.concat();
    let chunks: [&[u8]; 5] = [
        b"WAVEfmt ",
        &(description.len() as u32).to_le_bytes(),
        &description,
        b"data",
        &data_bytes.to_le_bytes(),
    ];
    let chunks = chunks.concat();
    let size = chunks.len() as u32 + data_bytes;
    [b"RIFF", &size.to_le_bytes(), &chunks[..]].concat()
}
