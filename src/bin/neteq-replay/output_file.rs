// SPDX-License-Identifier: MPL-2.0

//! Output files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

pub const STANDARD_OUTPUT: &str = "-";

/// An output being written. It grows in an unnamed file, so a killed replay leaves nothing.
pub struct OutputFile {
    path: PathBuf,
    /// The folder, if the path is a regular file or none yet. Devices and pipes are written to.
    folder: Option<PathBuf>,
    draft: File,
}

impl OutputFile {
    /// `taken` has the files that the run reads or writes already, and gains this one.
    pub fn create(path: &Path, taken: &mut Vec<PathBuf>) -> Result<Self> {
        let mut create = || {
            let is_standard = path.as_os_str() == STANDARD_OUTPUT;
            if is_standard {
                let is_free = !taken.iter().any(|other| other == path);
                ensure!(
                    is_free,
                    "standard output already has --list or another output"
                );
                taken.push(path.into());
            }
            ensure!(is_standard || !path.is_dir(), "it is a folder");
            if is_standard || (path.exists() && !path.is_file()) {
                return Ok(Self {
                    path: path.into(),
                    folder: None,
                    draft: tempfile::tempfile()?,
                });
            }
            let path = resolve(path)?;
            ensure!(
                !taken.contains(&path),
                "it is also an input or another output"
            );
            taken.push(path.clone());
            let folder = path.parent().context("it is not a file name")?;
            Ok(Self {
                draft: tempfile::tempfile_in(folder)?,
                folder: Some(folder.into()),
                path,
            })
        };
        create().with_context(|| cannot_write(path))
    }

    pub fn file(&self) -> &File {
        &self.draft
    }

    /// Copies every output before replacing any file, so that a full disk replaces none.
    pub fn commit_all(outputs: impl IntoIterator<Item = Self>) -> Result<()> {
        let mut files = Vec::new();
        for mut output in outputs {
            match output.folder.take() {
                Some(folder) => files.push((output, folder)),
                None => output.send().with_context(|| cannot_write(&output.path))?,
            }
        }
        ignore_interrupts()?;
        let mut staged = Vec::new();
        for (mut output, folder) in files {
            let copy = output
                .stage(&folder)
                .with_context(|| cannot_write(&output.path))?;
            staged.push((copy, output.path));
        }
        for (copy, path) in staged {
            let renamed = copy.persist(&path).map_err(|failure| failure.error);
            renamed.with_context(|| cannot_write(&path))?;
        }
        Ok(())
    }

    /// Writes the output to standard output, a device or a pipe.
    fn send(&mut self) -> io::Result<()> {
        self.draft.rewind()?;
        if self.path.as_os_str() != STANDARD_OUTPUT {
            return io::copy(&mut self.draft, &mut File::create(&self.path)?).map(drop);
        }
        let mut out = io::stdout().lock();
        match io::copy(&mut self.draft, &mut out).and_then(|_| out.flush()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result,
        }
    }

    /// Copies the output to a named file in its `folder`.
    fn stage(&mut self, folder: &Path) -> io::Result<NamedTempFile> {
        self.draft.rewind()?;
        // Made like any new file, since temporary files are private by default.
        let mut copy = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        if let Ok(existing) = fs::metadata(&self.path) {
            copy.as_file().set_permissions(existing.permissions())?;
        }
        io::copy(&mut self.draft, copy.as_file_mut())?;
        Ok(copy)
    }
}

/// Lets the run finish, where Ctrl-C would leave a staged copy behind.
fn ignore_interrupts() -> io::Result<()> {
    for &signal in signal_hook::consts::TERM_SIGNALS {
        signal_hook::flag::register(signal, Default::default())?;
    }
    Ok(())
}

/// The absolute path with links followed, of a file that need not exist.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|error| {
        let path = std::path::absolute(path)?;
        let (folder, name) = path.parent().zip(path.file_name()).ok_or(error)?;
        Ok(folder.canonicalize()?.join(name))
    })
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
