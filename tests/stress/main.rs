// SPDX-License-Identifier: MPL-2.0

//! Drives a pipeline through random changes from two threads. After each sequence audio must flow,
//! and the pipeline must stop.
//!
//! `STRESS_SECONDS=1800 cargo test --test stress` goes on for that long, and `STRESS_SEED` names the
//! first sequence. Threads interleave as they will, so a seed repeats the steps but not their timing.

mod call;

use std::sync::mpsc;
use std::time::{Duration, Instant};

use fastrand::Rng;
use gst::State;

use call::Call;

const BRIEF_SEQUENCES: u64 = 40;
const STEPS: usize = 12;
/// Only a hung pipeline takes this long over a sequence.
const PATIENCE: Duration = Duration::from_secs(60);

const PROPERTIES: [(&str, &[&str]); 11] = [
    ("min-delay", &["0", "60"]),
    ("max-delay", &["20", "1000"]),
    ("priority", &["conversation", "listening"]),
    ("content", &["auto", "speech", "music"]),
    ("delay-policy", &["adaptive", "histogram", "stable"]),
    ("output-buffer-duration", &["10", "40"]),
    ("do-retransmission", &["true", "false"]),
    ("catch-up", &["true", "false"]),
    ("adaptive-output-latency", &["true", "false"]),
    ("stats-interval", &["0", "10"]),
    ("pt-map", &["map", "map,101=telephone-event/8000"]),
];

#[derive(Debug, Clone, Copy)]
enum Step {
    Wait { micros: u64 },
    SetState(State),
    RestartElement,
    Flush,
    FlushFromDownstream,
    Eos,
    InputRate(u32),
    OutputRate(u32),
    RelinkInput,
    RelinkOutput,
    NewClock { seconds: u64 },
    Set(&'static str, &'static str),
}

impl Step {
    fn random(rng: &mut Rng) -> Self {
        let states = [
            State::Null,
            State::Ready,
            State::Paused,
            State::Playing,
            State::Playing,
        ];
        let rate = rng.choice([8000, 16_000, 48_000]).unwrap();
        match rng.u8(..16) {
            0..=2 => Self::SetState(rng.choice(states).unwrap()),
            3 => Self::RestartElement,
            4 => Self::Flush,
            5 => Self::FlushFromDownstream,
            6 => Self::Eos,
            7 => Self::InputRate(rate),
            8 => Self::OutputRate(rate),
            9 => Self::RelinkInput,
            10 => Self::RelinkOutput,
            11 => Self::NewClock {
                seconds: rng.choice([0, 100_000]).unwrap(),
            },
            12 => {
                let (name, values) = rng.choice(PROPERTIES).unwrap();
                Self::Set(name, rng.choice(values).unwrap())
            }
            _ => Self::Wait {
                micros: rng.u64(..30_000),
            },
        }
    }

    fn take(self, call: &Call) {
        match self {
            Self::Wait { micros } => std::thread::sleep(Duration::from_micros(micros)),
            Self::SetState(state) => call.set_state(state),
            Self::RestartElement => call.restart_element(),
            Self::Flush => call.flush(),
            Self::FlushFromDownstream => call.flush_from_downstream(),
            Self::Eos => call.end_stream(),
            Self::InputRate(rate) => call.set_input_rate(rate),
            Self::OutputRate(rate) => call.set_output_rate(rate),
            Self::RelinkInput => call.relink_input(),
            Self::RelinkOutput => call.relink_output(),
            Self::NewClock { seconds } => call.change_clock(seconds),
            Self::Set(name, value) => call.set_property(name, value),
        }
    }
}

/// Runs `sequence` on another thread, and fails with `name` if it fails or hangs.
fn watch(name: String, sequence: impl FnOnce() + Send + 'static) {
    let (done, wait) = mpsc::channel();
    std::thread::spawn(move || {
        sequence();
        let _ = done.send(());
    });
    if let Err(error) = wait.recv_timeout(PATIENCE) {
        panic!("{error} in {name}");
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name)
        .ok()
        .map(|text| text.parse().expect(name))
}

#[test]
fn audio_flows_and_the_pipeline_stops_after_any_sequence() {
    let start = Instant::now();
    let first = setting("STRESS_SEED").unwrap_or(0);
    let is_wanted = |seed: &u64| match setting("STRESS_SECONDS") {
        Some(seconds) => start.elapsed().as_secs() < seconds,
        None => *seed < first + BRIEF_SEQUENCES,
    };
    let sequences = (first..).take_while(is_wanted).map(|seed| {
        let mut rng = Rng::with_seed(seed);
        let has_queue = rng.bool();
        let syncs = rng.bool();
        let scripts: [[Step; STEPS]; 2] =
            std::array::from_fn(|_| std::array::from_fn(|_| Step::random(&mut rng)));
        watch(
            format!("seed {seed}, queue {has_queue}, sync {syncs}: {scripts:?}"),
            move || {
                let call = Call::start(has_queue, syncs);
                std::thread::scope(|scope| {
                    for script in scripts {
                        let call = &call;
                        scope.spawn(move || script.into_iter().for_each(|step| step.take(call)));
                    }
                });
                call.resume();
                call.await_audio();
                call.stop();
            },
        );
    });
    println!("{} sequences", sequences.count());
}

#[test]
fn rapid_changes_of_the_output_caps_behind_a_queue_are_no_error() {
    watch("the changes".into(), || {
        let call = Call::start(true, false);
        let mut rng = Rng::with_seed(1);
        call.await_audio();
        for _ in 0..300 {
            call.set_output_rate(rng.choice([8000, 16_000, 48_000]).unwrap());
            std::thread::sleep(Duration::from_micros(rng.u64(..5000)));
        }
        call.await_audio();
        call.stop();
    });
}
