// SPDX-License-Identifier: MPL-2.0

//! Runs the program in a folder of its own, and reads what it wrote.

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;

use crate::calls::Call;

/// The format of [`Call::default`].
pub const L16: &str = "--pt 96=L16/8000";
/// With a fixed delay, no test depends on how the engine adapts.
pub const FIXED_DELAY: &str = "--min-delay 60 --max-delay 60";

pub struct Folder(TempDir);

impl Folder {
    /// The capture is saved as `call.pcap`.
    pub fn with(capture: &[u8]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("call.pcap", capture);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_neteq-replay"));
        command
            .current_dir(&self.0)
            .args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, flags: &str) -> Output {
        self.command(&format!("call.pcap {flags}"))
            .output()
            .unwrap()
    }

    #[track_caller]
    pub fn play(&self, flags: &str) -> Played {
        let output = self.run(&format!(
            "-o out.wav --stats out.json {FIXED_DELAY} {flags}"
        ));
        let messages = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{messages}");
        let wav = hound::WavReader::open(self.path("out.wav")).unwrap();
        Played {
            format: (wav.spec().sample_rate, wav.spec().channels),
            samples: wav.into_samples().map(Result::unwrap).collect(),
            stats: serde_json::from_str(&self.read("out.json")).unwrap(),
            messages,
        }
    }

    /// The lines of `--list` after its heading, with single spaces.
    pub fn list(&self, flags: &str) -> Vec<String> {
        let text = String::from_utf8(self.run(&format!("--list {flags}")).stdout).unwrap();
        let squeeze = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        text.lines().skip(1).map(squeeze).collect()
    }

    /// Asserts that a replay fails, neither by a panic nor a signal, and names the cause.
    #[track_caller]
    pub fn assert_refuses(&self, flags: &str, cause: &str) {
        let output = self.run(&format!("-o out.wav {flags}"));
        let messages = String::from_utf8(output.stderr).unwrap();
        assert!(matches!(output.status.code(), Some(1 | 2)), "{messages}");
        assert!(messages.contains(cause), "no {cause:?} in: {messages}");
    }
}

pub struct Played {
    /// The rate and the channel count.
    pub format: (u32, u16),
    pub samples: Vec<i16>,
    pub stats: serde_json::Value,
    pub messages: String,
}

impl Played {
    /// Where the call starts in the output, if it is there sample for sample. Its first and last
    /// 100 ms are not compared, since they may be faded or joined to other audio.
    pub fn find(&self, call: &Call) -> Option<usize> {
        let sent = call.samples();
        let edge = call.rate as usize / 10;
        let middle = &sent[edge..sent.len() - edge];
        let found = self
            .samples
            .windows(middle.len())
            .position(|window| window == middle);
        found?.checked_sub(edge)
    }

    #[track_caller]
    pub fn assert_has(&self, call: &Call) {
        assert!(self.find(call).is_some(), "{}", self.messages);
    }

    #[track_caller]
    pub fn assert_says(&self, words: &str) {
        assert!(self.messages.contains(words), "{}", self.messages);
    }

    /// One channel of stereo.
    pub fn channel(&self, index: usize) -> Self {
        assert_eq!(self.format.1, 2);
        Self {
            format: (self.format.0, 1),
            samples: self
                .samples
                .iter()
                .skip(index)
                .step_by(2)
                .copied()
                .collect(),
            stats: self.stats[["left", "right"][index]].clone(),
            messages: self.messages.clone(),
        }
    }

    pub fn seconds(&self) -> f64 {
        let (rate, channels) = self.format;
        self.samples.len() as f64 / f64::from(rate) / f64::from(channels)
    }
}
