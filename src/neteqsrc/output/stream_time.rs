// SPDX-License-Identifier: MPL-2.0

//! The position in the stream, as a position query reports it, for instance after an RTSP seek.

use gst::ClockTime;

type Segment = gst::FormattedSegment<ClockTime>;

#[derive(Debug, Default)]
pub struct StreamTime {
    /// Where `rtspsrc` says that play has started.
    npt_start: Option<ClockTime>,
    /// The running time of the first packet since it said so.
    npt_anchor: Option<ClockTime>,
    upstream: Option<Segment>,
}

impl StreamTime {
    /// Returns whether the output's segment has changed.
    pub fn set_upstream(&mut self, segment: Option<Segment>) -> bool {
        let before = self.segment();
        self.upstream = segment;
        self.segment() != before
    }

    pub fn note_caps(&mut self, caps: &gst::StructureRef) {
        if let Ok(start) = caps.get::<ClockTime>("npt-start")
            && self.npt_start.replace(start) != Some(start)
        {
            self.restart();
        }
    }

    /// Caps outlast a flush, and the next packet is the one that they speak of.
    pub fn restart(&mut self) {
        self.npt_anchor = None;
    }

    /// Returns whether the segment has changed.
    pub fn note_packet(&mut self, arrival: ClockTime) -> bool {
        let is_first = self.npt_start.is_some() && self.npt_anchor.is_none();
        if is_first {
            self.npt_anchor = Some(arrival);
        }
        is_first
    }

    /// The output's segment. Its timestamps are running time, whatever upstream's are.
    pub fn segment(&self) -> Segment {
        let upstream = self.upstream.as_ref();
        let (position, running_time) = (self.npt_start.zip(self.npt_anchor))
            .or_else(|| upstream?.time().zip(upstream?.base()))
            .unwrap_or_default();
        let mut segment = Segment::new();
        segment.set_time(position.saturating_sub(running_time));
        segment.set_start(running_time.saturating_sub(position));
        segment.set_base(running_time.saturating_sub(position));
        segment
    }
}
