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
        let mut staged = Vec::new();
        for mut output in outputs {
            let copy = output.stage().with_context(|| cannot_write(&output.path))?;
            staged.extend(copy.map(|copy| (copy, output.path)));
        }
        for (copy, path) in staged {
            let renamed = copy.persist(&path).map_err(|failure| failure.error);
            renamed.with_context(|| cannot_write(&path))?;
        }
        Ok(())
    }

    fn stage(&mut self) -> io::Result<Option<NamedTempFile>> {
        self.draft.rewind()?;
        if self.path.as_os_str() == STANDARD_OUTPUT {
            let mut out = io::stdout().lock();
            return match io::copy(&mut self.draft, &mut out).and_then(|_| out.flush()) {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
                _ => Ok(None),
            };
        }
        let Some(folder) = &self.folder else {
            io::copy(&mut self.draft, &mut File::create(&self.path)?)?;
            return Ok(None);
        };
        // Made like any new file, since temporary files are private by default.
        let mut copy = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        if let Ok(existing) = fs::metadata(&self.path) {
            copy.as_file().set_permissions(existing.permissions())?;
        }
        io::copy(&mut self.draft, copy.as_file_mut())?;
        Ok(Some(copy))
    }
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
