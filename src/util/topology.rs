// SPDX-License-Identifier: MPL-2.0

//! Finding other elements along a stream, and telling what they are.

use gst::prelude::*;

/// The most pads that a search visits. It ends the search in a pipeline that has a loop.
const MAX_PADS_SEARCHED: usize = 256;

pub fn factory_name(element: &gst::Element) -> Option<gst::glib::GString> {
    element.factory().map(|factory| factory.name())
}

pub fn is_a(element: &gst::Element, factory: &str) -> bool {
    factory_name(element).is_some_and(|name| name == factory)
}

/// Whether `word` is part of the element's classification, as in "Codec/Muxer".
fn has_class(element: &gst::Element, word: &str) -> bool {
    let classes = element
        .element_class()
        .metadata(gst::ELEMENT_METADATA_KLASS);
    classes.is_some_and(|classes| classes.split('/').any(|class| class == word))
}

/// Whether this is a sink. Bins are left out, so that a search goes on to the sink inside.
pub fn is_sink(element: &gst::Element) -> bool {
    element.element_flags().contains(gst::ElementFlags::SINK) && !element.is::<gst::Bin>()
}

pub fn is_source(element: &gst::Element) -> bool {
    element.element_flags().contains(gst::ElementFlags::SOURCE) && !element.is::<gst::Bin>()
}

/// Whether this is a sink that renders each buffer at its time.
pub fn is_synchronised_sink(element: &gst::Element) -> bool {
    is_sink(element)
        && element.has_property_with_type("sync", bool::static_type())
        && element.property("sync")
}

/// Whether this is a depayloader of GStreamer's. FEC and RED decoders share their class, but give
/// RTP.
pub fn is_depayloader(element: &gst::Element) -> bool {
    let is_rtp = |caps: gst::Caps| {
        caps.iter()
            .any(|structure| structure.name() == "application/x-rtp")
    };
    let output = element.static_pad("src");
    has_class(element, "Depayloader")
        && !is_a(element, "neteqsrc")
        && !output.is_some_and(|pad| is_rtp(pad.pad_template_caps()))
}

pub fn is_muxer(element: &gst::Element) -> bool {
    has_class(element, "Muxer")
}

/// Whether this is a mixer, a muxer or the like, which takes any number of inputs.
pub fn joins_streams(element: &gst::Element) -> bool {
    let is_input = |template: &gst::PadTemplate| {
        template.direction() == gst::PadDirection::Sink
            && template.presence() == gst::PadPresence::Request
    };
    !element.is::<gst::Bin>() && element.pad_template_list().iter().any(is_input)
}

pub fn is_encoder(element: &gst::Element) -> bool {
    has_class(element, "Encoder")
}

/// Whether streams that end here are played or stored by their timestamps.
pub fn keeps_streams_in_step(element: &gst::Element) -> bool {
    is_muxer(element) || is_synchronised_sink(element)
}

/// Follows each branch beyond `pad`, through elements and bins, up to an element that is `wanted`.
/// Returns those, and tells `on_link` of both pads of each link.
fn search(
    pad: &gst::Pad,
    wanted: impl Fn(&gst::Element) -> bool,
    mut on_link: impl FnMut(gst::Pad, gst::Pad),
) -> Vec<gst::Element> {
    let mut ends = vec![pad.clone()];
    let mut found = Vec::new();
    for _ in 0..MAX_PADS_SEARCHED {
        let Some(end) = ends.pop() else { break };
        let Some(peer) = end.peer() else { continue };
        match peer.parent_element() {
            Some(element) if found.contains(&element) => {}
            Some(element) if wanted(&element) => found.push(element),
            // An input that is not selected has no internal link.
            Some(element) if is_a(&element, "input-selector") && peer.name() != "src" => {
                ends.extend(element.static_pad("src"));
            }
            _ => {
                // `iterate_internal_links` would panic on a pad that has no parent.
                peer.forward(|next| {
                    ends.push(next.clone());
                    false
                });
            }
        }
        on_link(end, peer);
    }
    found
}

/// The nearest element that is `wanted` on each branch beyond `pad`.
pub fn find_all(pad: &gst::Pad, wanted: impl Fn(&gst::Element) -> bool) -> Vec<gst::Element> {
    search(pad, wanted, |_, _| {})
}

/// The pads on the way to the elements that [`find_all`] finds.
pub fn pads_up_to(pad: &gst::Pad, wanted: impl Fn(&gst::Element) -> bool) -> Vec<gst::Pad> {
    let mut pads = Vec::new();
    search(pad, wanted, |near, far| pads.extend([near, far]));
    pads
}

/// The unlinked pad in which the stream beyond `pad` ends.
pub fn unlinked_end(pad: &gst::Pad) -> Option<gst::Pad> {
    let mut end = None;
    pads_up_to(pad, |_| false).last()?.forward(|next| {
        end = Some(next.clone());
        true
    });
    end
}

/// An element of `factory` beyond `pad`.
pub fn find(pad: &gst::Pad, factory: &str) -> Option<gst::Element> {
    find_all(pad, |element| is_a(element, factory)).pop()
}

pub fn leads_to(pad: &gst::Pad, wanted: impl Fn(&gst::Element) -> bool) -> bool {
    !find_all(pad, wanted).is_empty()
}

/// Whether the audio from `pad` goes to an `audiomixer`, through converters at most.
pub fn feeds_mixer(pad: &gst::Pad) -> bool {
    let converters = ["audioconvert", "audioresample", "capsfilter"];
    let is_consumer = |element: &gst::Element| {
        !element.is::<gst::Bin>() && !converters.iter().any(|name| is_a(element, name))
    };
    find_all(pad, is_consumer)
        .iter()
        .any(|element| is_a(element, "audiomixer"))
}

pub fn parent(element: &gst::Element) -> Option<gst::Element> {
    element.parent().and_downcast()
}

/// The bins around `element`, from the innermost out.
pub fn ancestors(element: &gst::Element) -> impl Iterator<Item = gst::Element> + use<> {
    std::iter::successors(parent(element), parent)
}

/// The elements inside `bin`, at any depth.
pub fn descendants(bin: &gst::Bin) -> Vec<gst::Element> {
    let mut found = bin.children();
    let inner = found.iter().filter_map(|child| child.downcast_ref());
    let inner: Vec<_> = inner.flat_map(descendants).collect();
    found.extend(inner);
    found
}

/// The elements that are `wanted` in the same pipeline as `element`.
pub fn in_pipeline_of(
    element: &gst::Element,
    wanted: impl Fn(&gst::Element) -> bool,
) -> Vec<gst::Element> {
    let pipeline = ancestors(element).last().and_downcast::<gst::Bin>();
    let mut found = pipeline.as_ref().map(descendants).unwrap_or_default();
    found.retain(wanted);
    found
}

/// Whether what feeds `sinkpad` is live, and if so its latency.
pub fn upstream_latency(sinkpad: &gst::Pad) -> (bool, gst::ClockTime) {
    let mut query = gst::query::Latency::new();
    match sinkpad.peer_query(&mut query).then(|| query.result()) {
        Some((true, latency, _)) => (true, latency),
        Some((false, ..)) => (false, gst::ClockTime::ZERO),
        None => (true, gst::ClockTime::ZERO),
    }
}
