// SPDX-License-Identifier: MPL-2.0

//! Receives all the streams on one port of an `rtpbin`, mixes them, and measures itself.

use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::{Duration, Instant};

use gst::prelude::*;

use crate::Result;
use crate::meter::{Meter, PROCESSING_DEADLINE};
use crate::receiver::{SETTLING, check_bus, measure};
use crate::usage::Usage;

const JOIN_TIMEOUT: Duration = Duration::from_secs(20);

/// Links a caller to the mixer, through `chain`.
fn add_caller(pipeline: &gst::Bin, pad: &gst::Pad, chain: &str) -> Result<Meter> {
    let branch = gst::parse::bin_from_description(chain, true)?;
    let mixer = pipeline.by_name("mixer").ok_or("no mixer")?;
    let input = mixer.request_pad_simple("sink_%u").ok_or("no mixer pad")?;
    pipeline.add(&branch)?;
    branch
        .static_pad("src")
        .ok_or("no source pad")?
        .link(&input)?;
    branch.sync_state_with_parent()?;
    pad.link(&branch.static_pad("sink").ok_or("no sink pad")?)?;
    Ok(Meter::on(input))
}

/// Prints as [`crate::receiver::run`] does.
pub fn run(caps: &str, chain: &str, count: usize, measured: Duration) -> Result<()> {
    let rate: i32 = caps
        .parse::<gst::Caps>()?
        .structure(0)
        .ok_or("no caps")?
        .get("clock-rate")?;
    let pipeline = gst::parse::launch(&format!(
        "udpsrc name=in address=127.0.0.1 port=0 reuse=false buffer-size=4000000 caps=\"{caps}\" \
         ! host.recv_rtp_sink_0 rtpbin name=host do-lost=true \
         audiotestsrc is-live=true wave=silence samplesperbuffer={} \
         ! audiomixer name=mixer latency={} ! audio/x-raw,format=S16LE,rate={rate},channels=1 \
         ! fakesink sync=true",
        rate / 100,
        PROCESSING_DEADLINE.nseconds()
    ))?;
    let pipeline: gst::Bin = pipeline.downcast().map_err(|_| "not a pipeline")?;
    let element = |name| pipeline.by_name(name).ok_or("no such element");

    let meters = Arc::new(Mutex::new(Vec::new()));
    let joined = meters.clone();
    let weak = pipeline.downgrade();
    let chain = chain.to_owned();
    element("host")?.connect_pad_added(move |_, pad| {
        let meter = weak
            .upgrade()
            .map(|pipeline| add_caller(&pipeline, pad, &chain));
        let meter = meter.and_then(|meter| meter.inspect_err(|error| eprintln!("{error}")).ok());
        joined.lock().unwrap().extend(meter);
    });
    pipeline.set_state(gst::State::Playing)?;
    let idle = Usage::now()?;
    println!(
        "{}",
        vec![element("in")?.property::<i32>("port").to_string(); count].join(" ")
    );

    // The latency cannot be set while a caller's branch is half linked.
    let start = Instant::now();
    while meters.lock().unwrap().len() < count {
        if start.elapsed() > JOIN_TIMEOUT {
            return Err("some callers have not joined".into());
        }
        sleep(Duration::from_millis(50));
    }
    sleep(SETTLING);
    pipeline.recalculate_latency()?;
    sleep(SETTLING);
    let meters = std::mem::take(&mut *meters.lock().unwrap());
    measure(&meters.iter().collect::<Vec<_>>(), &idle, measured)?;
    check_bus(&pipeline)?;
    pipeline.set_state(gst::State::Null)?;
    Ok(())
}
