// SPDX-License-Identifier: MPL-2.0

//! Receives the streams, a pipeline each, and measures itself.

use std::thread::sleep;
use std::time::Duration;

use gst::prelude::*;

use crate::Result;
use crate::meter::Meter;
use crate::usage::Usage;

pub const SETTLING: Duration = Duration::from_secs(3);

struct Stream {
    pipeline: gst::Bin,
    port: i32,
    meter: Meter,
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
        let meter = Meter::on(element("out")?.static_pad("sink").ok_or("no sink pad")?);
        Ok(Self {
            pipeline,
            port,
            meter,
        })
    }
}

pub fn check_bus(pipeline: &gst::Bin) -> Result<()> {
    let error = pipeline
        .bus()
        .ok_or("no bus")?
        .pop_filtered(&[gst::MessageType::Error]);
    error.map_or(Ok(()), |error| Err(format!("{error:?}").into()))
}

/// Prints a line of cores used, kB since `idle`, threads, the share of late audio and the late
/// buffers of a stream.
pub fn measure(meters: &[&Meter], idle: &Usage, measured: Duration) -> Result<()> {
    meters.iter().try_for_each(|meter| meter.start())?;
    let start = Usage::now()?;
    sleep(measured);
    let end = Usage::now()?;
    let mean = |figure: &dyn Fn(&&Meter) -> f64| {
        meters.iter().map(figure).sum::<f64>() / meters.len() as f64
    };
    let late = mean(&|meter| meter.late_share(measured));
    let late_buffers = mean(&|meter| meter.late_buffers().into());

    let cores = (end.cpu_seconds - start.cpu_seconds) / (end.time - start.time).as_secs_f64();
    let kilobytes = end.kilobytes - idle.kilobytes;
    println!("{cores} {kilobytes} {} {late} {late_buffers}", end.threads);
    Ok(())
}

/// Prints a line of ports, and at the end that of [`measure`].
pub fn run(caps: &str, chain: &str, count: usize, measured: Duration) -> Result<()> {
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
    measure(
        &streams
            .iter()
            .map(|stream| &stream.meter)
            .collect::<Vec<_>>(),
        &idle,
        measured,
    )?;
    for stream in streams {
        check_bus(&stream.pipeline)?;
        stream.pipeline.set_state(gst::State::Null)?;
    }
    Ok(())
}
