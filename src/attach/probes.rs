// SPDX-License-Identifier: MPL-2.0

//! The pad probes of a tap: on the jitter buffer's input, on the demuxer's, and on each outlet.

use std::sync::Arc;

use gst::prelude::*;
use gst::{EventType, FlowError, Pad, PadProbeInfo, PadProbeReturn, PadProbeType};

use super::forwarder::QueueResult;
use super::{Tap, follow_ssrc, keep_session_running, session};
use crate::util::rtp_header::Header;
use crate::util::running_clock::RunningClock;
use crate::util::topology::{self, is_a};

/// `None` lets the data pass.
type Probe = fn(&Arc<Tap>, &Pad, &mut PadProbeInfo) -> Option<PadProbeReturn>;

pub fn watch_jitterbuffer(tap: &Arc<Tap>) {
    let events = PadProbeType::EVENT_BOTH | PadProbeType::EVENT_FLUSH;
    add_probe(tap, &tap.sinkpad, PadProbeType::BUFFER, on_input);
    add_probe(tap, &tap.sinkpad, events, on_input_event);
    let weak = Arc::downgrade(tap);
    tap.jitterbuffer.connect("clear-pt-map", false, move |_| {
        weak.upgrade()?.state().generation += 1;
        None
    });
}

pub fn watch_outlet(tap: &Arc<Tap>, inner: &Pad) {
    let answers = PadProbeType::QUERY_UPSTREAM | PadProbeType::PULL;
    add_probe(tap, inner, PadProbeType::BUFFER, on_output);
    add_probe(tap, inner, PadProbeType::EVENT_BOTH, on_output_event);
    add_probe(tap, inner, answers, on_output_query);
}

/// The probe goes with the tap, or when the stream proves not to be audio.
fn add_probe(tap: &Arc<Tap>, pad: &Pad, mask: PadProbeType, probe: Probe) {
    let tap = Arc::downgrade(tap);
    pad.add_probe(mask, move |pad, info| match tap.upgrade() {
        Some(tap) if tap.is_audio.get() != Some(&false) => {
            probe(&tap, pad, info).unwrap_or(PadProbeReturn::Ok)
        }
        _ => PadProbeReturn::Remove,
    });
}

/// The header of the probed packet, if the stream is audio. Its first packet decides that.
fn audio_header(tap: &Arc<Tap>, info: &PadProbeInfo) -> Option<Header> {
    let header = Header::of(info.buffer()?)?;
    if tap.is_audio.get().is_none() {
        let session = session::upstream_of(&tap.jitterbuffer)?;
        let is_audio = session::is_audio(&session, header.payload_type)?;
        if tap.is_audio.set(is_audio).is_ok() && is_audio {
            prepare_for_audio(tap, &session, header.payload_type);
        }
    }
    tap.is_audio.get()?.then_some(header)
}

fn prepare_for_audio(tap: &Arc<Tap>, session: &gst::Element, payload_type: u8) {
    // Otherwise the first pad appears only after the host's latency.
    if tap.jitterbuffer.property::<u32>("faststart-min-packets") == 0 {
        tap.jitterbuffer.set_property("faststart-min-packets", 1u32);
    }
    let mut parts = vec![tap.jitterbuffer.clone()];
    if let Some(next) = tap
        .jitterbuffer
        .static_pad("src")
        .and_then(|pad| pad.peer())
        && let Some(demux) = next
            .parent_element()
            .filter(|next| is_a(next, "rtpptdemux"))
    {
        add_probe(tap, &next, PadProbeType::BUFFER, on_demux_input);
        parts.push(demux);
    }
    session::supply_missing_clock_rate(session, payload_type, &parts);
}

fn on_input(tap: &Arc<Tap>, pad: &Pad, info: &mut PadProbeInfo) -> Option<PadProbeReturn> {
    let is_first = !tap.is_late && tap.is_audio.get().is_none();
    let header = audio_header(tap, info)?;
    if is_first && tap.jitterbuffer.current_state() == gst::State::Playing && !tap.has_outlets() {
        // The fast start works only if no event is queued ahead of the packet.
        pad.query(&mut gst::query::Drain::new());
    }
    let now = RunningClock::of(&tap.jitterbuffer).map(|clock| clock.now());
    tap.activity.lock().unwrap().last_packet = now.unwrap_or_default();
    // A new link takes effect before this packet.
    tap.tapped();
    // The original goes back to `udpsrc`'s pool on this thread. If the threads of many streams return
    // buffers to that pool and one is preempted, all the others spin.
    let packet = info.buffer()?.copy_deep().ok()?;
    *info.buffer_mut()? = packet.clone();
    match tap.forwarder.enqueue(header, packet, pad) {
        QueueResult::Queued => None,
        // The jitter buffer's thread may be the blocked one. That buffer would fill up, and then
        // block the whole session.
        QueueResult::Overflowed => discard(info),
        // A jitter buffer that waits at a gap would tell the source only after its latency.
        QueueResult::Eos => {
            info.flow_res = Err(FlowError::Eos);
            discard(info)
        }
    }
}

fn on_input_event(tap: &Arc<Tap>, pad: &Pad, info: &mut PadProbeInfo) -> Option<PadProbeReturn> {
    let event = info.event()?;
    match event.type_() {
        EventType::Reconfigure => tap.invalidate_route(),
        EventType::FlushStart => tap.forwarder.flush(),
        EventType::FlushStop => {
            tap.forwarder.flush();
            tap.forwarder.drain();
            tap.state().latest_output = Default::default();
        }
        _ if session::is_our_nack(event) => session::make_room_for_nacks(pad),
        _ if session::is_nack(event) && replaces_nacks(tap) => return discard(info),
        _ => {}
    }
    None
}

/// Whether NACKs are up to a `neteqsrc`, or may be once the stream's first pad has been linked.
fn replaces_nacks(tap: &Tap) -> bool {
    if tap.forwarder.has_caught_up() {
        !tap.tapped().is_empty()
    } else {
        !tap.is_late
    }
}

/// Keeps a payload type that has no pad yet from making one, while the tap brings it.
fn on_demux_input(tap: &Arc<Tap>, _: &Pad, info: &mut PadProbeInfo) -> Option<PadProbeReturn> {
    let header = audio_header(tap, info)?;
    if tap.has_outlet_for(header.payload_type) {
        return None;
    }
    info.flow_res = tap.take_output(tap.tapped().first()?, header, info.take_buffer()?);
    Some(PadProbeReturn::Handled)
}

fn on_output(tap: &Arc<Tap>, pad: &Pad, info: &mut PadProbeInfo) -> Option<PadProbeReturn> {
    let header = audio_header(tap, info)?;
    let tapped = tap.tapped();
    if tapped.iter().any(|outlet| outlet.inner == *pad) {
        info.flow_res = tap.take_output(&tapped[0], header, info.take_buffer()?);
        return Some(PadProbeReturn::Handled);
    }
    if tapped.is_empty() {
        tap.forwarder.discard_up_to(header.seqnum);
        if tap.buffer_mode.is_exempt() {
            tap.buffer_mode.update(&tap.jitterbuffer, None);
        }
    }
    // Pushing from here shows us the result, which the jitter buffer would take for fatal.
    info.flow_res = pad.peer()?.chain(info.take_buffer()?);
    if info.flow_res == Err(FlowError::NotLinked) {
        follow_ssrc::offer(pad, header.ssrc, &tap.activity);
    } else {
        tap.activity.lock().unwrap().is_claimed = true;
    }
    if info.flow_res.is_err() && !topology::leads_to(pad, topology::is_depayloader) {
        info.flow_res = keep_session_running(info.flow_res);
    }
    Some(PadProbeReturn::Handled)
}

fn on_output_event(tap: &Arc<Tap>, pad: &Pad, info: &mut PadProbeInfo) -> Option<PadProbeReturn> {
    let event = info.event_mut()?;
    if event.type_() == EventType::Eos {
        tap.forwarder.drain();
    } else if session::is_nack(event) && is_tapped(tap, pad) {
        session::mark_as_our_nack(event);
    } else if event.has_name("GstRTPPacketLost") && is_tapped(tap, pad) {
        return discard(info);
    } else if event.type_() == EventType::Latency && tap.buffer_mode.is_exempt() {
        // The jitter buffer would take it for its fill level.
        return discard(info);
    }
    None
}

/// Tapped packets have only the latency that is upstream of the jitter buffer.
fn on_output_query(tap: &Arc<Tap>, pad: &Pad, info: &mut PadProbeInfo) -> Option<PadProbeReturn> {
    if let gst::QueryViewMut::Latency(query) = info.query_mut()?.view_mut()
        && is_tapped(tap, pad)
    {
        let (is_live, latency) = topology::upstream_latency(&tap.sinkpad);
        query.set(is_live, latency, gst::ClockTime::NONE);
    }
    None
}

fn is_tapped(tap: &Tap, inner: &Pad) -> bool {
    tap.tapped().iter().any(|outlet| outlet.inner == *inner)
}

/// With `PadProbeReturn::Drop`, GStreamer 1.22 would free what the bindings have freed already.
fn discard(info: &mut PadProbeInfo) -> Option<PadProbeReturn> {
    info.data = None;
    Some(PadProbeReturn::Handled)
}
