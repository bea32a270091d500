// SPDX-License-Identifier: MPL-2.0

//! Chooses the elements for a format.

use super::element_chain::{CONVERTERS, ElementChain, PAYLOAD_TYPE};
use super::factories::{self, Decoding};
use super::framing::{self, Framing};
use super::{CodecError, rtp_structure};
use crate::engine::{AudioFormat, FormatName};

/// How to build a chain for one format.
#[derive(Clone)]
pub struct ChainSpec {
    /// The format as it was named.
    pub description: gst::Structure,
    /// The depayloader, with the caps to give it. `None` if our framing finds the frames.
    pub depayloader: Option<(gst::ElementFactory, gst::Caps)>,
    pub clock_rate: u32,
}

impl ChainSpec {
    pub fn build(
        &self,
        framing: &dyn Framing,
        wanted: Option<AudioFormat>,
    ) -> Option<ElementChain> {
        match &self.depayloader {
            Some((depayloader, caps)) => ElementChain::new(Some(depayloader), caps, wanted),
            None => ElementChain::new(None, &framing.frame_caps()?, wanted),
        }
    }
}

pub fn find(named: &FormatName<'_>) -> Result<ChainSpec, CodecError> {
    let description = rtp_structure(named);
    if description.get("encoding-name") == Ok("X-QDM") {
        let why = "GStreamer has withdrawn its depayloader, which a packet can crash";
        return Err(format!("X-QDM is not played, since {why}: choose another codec").into());
    }
    let mut adapted = description.clone();
    let framing = framing::for_format(&description);
    framing.adapt_caps(&mut adapted)?;
    let decoding = Decoding::installed();
    let depayloader = match framing.frame_caps() {
        Some(caps) if decoding.plays(&caps) => None,
        Some(caps) => return Err(CodecError::no_decoder(&description, caps)),
        None => Some(find_depayloader(&description, adapted, &decoding)?),
    };
    if let Some(name) = CONVERTERS
        .iter()
        .find(|name| gst::ElementFactory::find(name).is_none())
    {
        return Err(CodecError::no_converter(name));
    }
    // Depayloaders trust the rate and channels, and rtpL8depay crashes on thousands of channels.
    AudioFormat::new(named.clock_rate, named.channels.unwrap_or(1))?;
    let chain_spec = ChainSpec {
        description,
        depayloader,
        clock_rate: named.clock_rate,
    };
    // Plugins load here, so that the first packet does not wait for them.
    match (chain_spec.build(&*framing, None), &chain_spec.depayloader) {
        (None, Some((depayloader, caps))) => Err(CodecError::parameters(caps, depayloader)),
        _ => Ok(chain_spec),
    }
}

/// The best depayloader whose output can be decoded, and the caps to give it.
fn find_depayloader(
    description: &gst::Structure,
    mut adapted: gst::Structure,
    decoding: &Decoding,
) -> Result<(gst::ElementFactory, gst::Caps), CodecError> {
    adapted.set("payload", i32::from(PAYLOAD_TYPE));
    let name: String = adapted.get("encoding-name").unwrap_or_default();
    let caps = gst::Caps::from(adapted);

    let mut depayloaders = factories::depayloaders();
    depayloaders.retain(|factory| factories::audio_encodings(factory).contains(&name));
    let Some(first) = depayloaders.first().cloned() else {
        return Err(CodecError::no_depayloader(description.clone()));
    };
    depayloaders.retain(|factory| factory.can_sink_any_caps(&caps));
    let Some(best) = depayloaders.first() else {
        return Err(CodecError::parameters(&caps, &first));
    };
    let plays = |factory: &&gst::ElementFactory| decoding.plays(&factories::audio_output(factory));
    match depayloaders.iter().find(plays) {
        Some(depayloader) => Ok((depayloader.clone(), caps)),
        None => Err(CodecError::no_decoder(
            description,
            factories::audio_output(best),
        )),
    }
}
