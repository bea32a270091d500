// SPDX-License-Identifier: MPL-2.0

//! The capture as a file that can be read twice: to find its streams, then to play one.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use anyhow::Result;

use crate::capture::{self, Datagram, Flaws};
use crate::console::Progress;

pub struct CaptureFile {
    file: File,
    /// The length when the file was opened, so that both passes read the same part of a capture
    /// that is still running.
    length: u64,
}

impl CaptureFile {
    pub fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Self::spool(io::stdin().lock());
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Self::spool(file);
        }
        let length = metadata.len();
        Ok(Self { file, length })
    }

    /// Keeps what a pipe gives. It is parsed on the way, so that endless garbage is refused.
    fn spool(pipe: impl Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        let copying = Tapped(pipe, |bytes: &[u8]| io::Write::write_all(&mut file, bytes));
        capture::read::<capture::Error>(copying, |_| Ok(())).map_err(io::Error::other)?;
        let length = file.stream_position()?;
        Ok(Self { file, length })
    }

    /// Calls `visit` with each datagram and its number. Progress is shown under `label`, if any.
    pub fn read<E: From<capture::Error>>(
        &self,
        label: Option<&'static str>,
        mut visit: impl FnMut(u64, &Datagram) -> Result<(), E>,
    ) -> Result<Flaws, E> {
        (&self.file).rewind().map_err(capture::Error::Io)?;
        let mut progress = label.map(|label| Progress::new(label, self.length));
        let mut bytes_read = 0;
        let mut count = 0;
        let source = Tapped((&self.file).take(self.length), |bytes: &[u8]| {
            bytes_read += bytes.len() as u64;
            if let Some(progress) = &mut progress {
                progress.update(bytes_read);
            }
            Ok(())
        });
        capture::read(source, |datagram| {
            count += 1;
            visit(count, datagram)
        })
    }

    /// Calls `visit` with each datagram and its number, until it says that it has seen enough.
    pub fn read_until(&self, mut visit: impl FnMut(u64, &Datagram) -> bool) -> Result<()> {
        let ending = self.read(None, |number, datagram| {
            if visit(number, datagram) {
                Err(None)
            } else {
                Ok(())
            }
        });
        match ending {
            Err(Some::<capture::Error>(error)) => Err(error.into()),
            _ => Ok(()),
        }
    }
}

/// A reader that shows what it reads to a function.
struct Tapped<R, F>(R, F);

impl<R: Read, F: FnMut(&[u8]) -> io::Result<()>> Read for Tapped<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1(&buffer[..count])?;
        Ok(count)
    }
}
