// SPDX-License-Identifier: MPL-2.0

//! Decodes packets from the packet buffer into the sync buffer.

use super::sync_buffer::SyncBuffer;
use crate::buffer::{Packet, PacketBuffer, PayloadSource};
use crate::decode::Decoders;
use crate::reporter::Reporter;
use crate::time::Time;
use crate::{Recovery, Warning};

/// The packets, decoders and statistics, borrowed for one frame.
pub struct PacketReader<'a> {
    pub now: Time,
    /// When play last went on after a stall of the caller's, which is no time in the buffer.
    pub resumed: Option<Time>,
    pub buffer: &'a mut PacketBuffer,
    pub decoders: &'a mut Decoders,
    pub reporter: &'a mut Reporter,
    /// The latest kind of recovered audio that this frame has taken.
    pub recovery: Option<Recovery>,
}

impl PacketReader<'_> {
    /// Decodes the packets that follow with no gap, until `length` is pending.
    pub fn decode_until(&mut self, sync: &mut SyncBuffer, length: usize) {
        self.decode_while_continuous(sync, length, true);
    }

    /// As [`Self::decode_until`], for audio that is not due yet. It stops at redundant audio, which
    /// the original may still replace.
    pub fn decode_ahead(&mut self, sync: &mut SyncBuffer, length: usize) {
        self.decode_while_continuous(sync, length, false);
    }

    fn decode_while_continuous(
        &mut self,
        sync: &mut SyncBuffer,
        length: usize,
        takes_redundant: bool,
    ) {
        while sync.is_continuous() && sync.len() < length {
            self.buffer.drop_empty_dtx(sync.end());
            let next = self
                .buffer
                .front()
                .filter(|next| sync.is_continued_by(next));
            if !next.is_some_and(|next| takes_redundant || !next.source.is_redundant()) {
                return;
            }
            self.decode_next(sync);
        }
    }

    /// Decodes the next packet, wherever it starts. Returns false if it proves undecodable.
    pub fn decode_next(&mut self, sync: &mut SyncBuffer) -> bool {
        let Some(packet) = self.buffer.pop() else {
            return false;
        };
        let waiting_since = packet.arrival.max(self.resumed.unwrap_or(packet.arrival));
        let waited = self.now + sync.duration() - waiting_since;
        let length = self.decoders.get(packet.decoder).and_then(|chain| {
            sync.append_packet(&packet, self.now, |audio| {
                let decoded = chain.run(audio, |decoder, out| match packet.source {
                    PayloadSource::Fec => decoder.decode_fec(&packet.payload, out),
                    _ => decoder.decode(&packet.payload, out),
                });
                decoded.is_ok()
            })
        });
        let Packet {
            payload,
            payload_type,
            source,
            ..
        } = packet;
        self.buffer.payloads.recycle(payload);
        let Some(length) = length else {
            self.reporter
                .skip(Warning::UndecodablePayload(payload_type));
            return false;
        };
        self.reporter
            .stats
            .count_emitted(length, waited, source.recovery());
        self.recovery = source.recovery().or(self.recovery);
        true
    }
}
