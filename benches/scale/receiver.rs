// SPDX-License-Identifier: MPL-2.0

//! Receives the streams, a pipeline each, and measures itself.

use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;

use gst::ClockTime;
use gst::prelude::*;

use crate::Result;
use crate::usage::Usage;

pub const SETTLING: Duration = Duration::from_secs(3);
/// What a GStreamer sink adds by default to the latency that is reported to it.
const PROCESSING_DEADLINE: ClockTime = ClockTime::from_mseconds(20);

/// The audio that has reached one sink.
#[derive(Default)]
struct Tally {
    latency: ClockTime,
    start: Option<ClockTime>,
    end: ClockTime,
    /// Audio that came after its deadline, or was skipped.
    late: ClockTime,
    late_buffers: u32,
}

impl Tally {
    fn count(&mut self, buffer: &gst::BufferRef, now: ClockTime) -> Option<()> {
        let (pts, duration) = (buffer.pts()?, buffer.duration()?);
        if self.start.is_some() && pts > self.end + duration / 2 {
            self.late += pts - self.end;
        }
        if now > pts + self.latency + PROCESSING_DEADLINE {
            self.late += duration;
            self.late_buffers += 1;
        }
        self.start.get_or_insert(pts);
        self.end = pts + duration;
        Some(())
    }
}

struct Stream {
    pipeline: gst::Bin,
    port: i32,
    sink: gst::Pad,
    tally: Arc<Mutex<Tally>>,
}

impl Stream {
    fn start(caps: &str, chain: &str) -> Result<Self> {
        let format = match chain {
            "identity" => "",
            _ => "! audio/x-raw,format=S16LE,channels=1",
        };
        let pipeline = gst::parse::launch(&format!(
            "udpsrc name=in address=127.0.0.1 port=0 reuse=false caps=\"{caps}\" ! {chain} \
             {format} ! fakesink name=out async=false"
        ))?;
        let pipeline: gst::Bin = pipeline.downcast().map_err(|_| "not a pipeline")?;
        pipeline.set_state(gst::State::Playing)?;
        let element = |name| pipeline.by_name(name).ok_or("no such element");
        let port = element("in")?.property("port");
        let fakesink = element("out")?;
        let sink = fakesink.static_pad("sink").ok_or("no sink pad")?;

        let tally = Arc::new(Mutex::new(Tally::default()));
        let shared = tally.clone();
        sink.add_probe(gst::PadProbeType::BUFFER, move |_, info| {
            if let Some((buffer, now)) = info.buffer().zip(fakesink.current_running_time()) {
                shared.lock().unwrap().count(buffer, now);
            }
            gst::PadProbeReturn::Ok
        });
        Ok(Self {
            pipeline,
            port,
            sink,
            tally,
        })
    }

    fn start_counting(&self) -> Result<()> {
        let mut query = gst::query::Latency::new();
        if !self.sink.peer_query(&mut query) {
            return Err("the latency query has failed".into());
        }
        *self.tally.lock().unwrap() = Tally {
            latency: query.result().1,
            ..Tally::default()
        };
        Ok(())
    }

    /// The share of the audio that was late.
    fn late_share(&self, measured: Duration) -> Result<f64> {
        let bus = self.pipeline.bus().ok_or("no bus")?;
        if let Some(error) = bus.pop_filtered(&[gst::MessageType::Error]) {
            return Err(format!("{error:?}").into());
        }
        let is_rtp = |caps: gst::Caps| caps.iter().any(|it| it.name() == "application/x-rtp");
        let tally = self.tally.lock().unwrap();
        let played = tally.end - tally.start.unwrap_or(tally.end);
        Ok(match Duration::from(played) {
            // Packets that are not decoded have no duration.
            _ if self.sink.current_caps().is_some_and(is_rtp) => 0.0,
            played if played < measured / 2 => 1.0,
            played => tally.late.seconds_f64() / played.as_secs_f64(),
        })
    }
}

/// Prints a line of ports, and at the end one of cores used, kB, threads, the share of late audio
/// and the late buffers of a stream.
pub fn run(caps: &str, chain: &str, count: usize, measured: Duration) -> Result<()> {
    gst::init()?;
    gstneteq::plugin_register_static()?;
    // Loading the plugins is no cost of a stream.
    Stream::start(caps, chain)?
        .pipeline
        .set_state(gst::State::Null)?;
    let idle = Usage::now()?;

    let streams: Result<Vec<_>> = (0..count).map(|_| Stream::start(caps, chain)).collect();
    let streams = streams?;
    let ports: Vec<String> = streams.iter().map(|one| one.port.to_string()).collect();
    println!("{}", ports.join(" "));

    sleep(SETTLING);
    streams.iter().try_for_each(Stream::start_counting)?;
    let start = Usage::now()?;
    sleep(measured);
    let end = Usage::now()?;
    let late: f64 = streams
        .iter()
        .map(|it| it.late_share(measured))
        .sum::<Result<_>>()?;
    let late_buffers = streams
        .iter()
        .map(|it| it.tally.lock().unwrap().late_buffers);
    let late_buffers = f64::from(late_buffers.sum::<u32>()) / count as f64;

    let cores = (end.cpu_seconds - start.cpu_seconds) / (end.time - start.time).as_secs_f64();
    let kilobytes = end.kilobytes - idle.kilobytes;
    let late = late / count as f64;
    println!("{cores} {kilobytes} {} {late} {late_buffers}", end.threads);
    for stream in streams {
        stream.pipeline.set_state(gst::State::Null)?;
    }
    Ok(())
}
