// SPDX-License-Identifier: MPL-2.0

//! What the capture's SIP, RTSP and key exchanges say about its streams.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem;
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;

use crate::capture::{Datagram, Flow};
use crate::sdp::{self, Media};

#[derive(Debug, PartialEq)]
pub struct SdpSection {
    pub media: Media,
    /// A hash of SIP's Call-ID.
    pub call: Option<u64>,
}

/// Where a media section applies.
#[derive(PartialEq, Eq, Hash)]
enum SdpScope {
    Socket(SocketAddr),
    /// Behind NAT the address in SDP is not the one on the wire, but the port often is.
    Port(u16),
    /// RTSP's SDP has no ports. It comes from the host that sends the media.
    Sender {
        from: IpAddr,
        to: IpAddr,
        payload_type: u8,
    },
    /// The RTSP connection that carried the SDP, for packets that are interleaved in it.
    Connection {
        from: SocketAddr,
        to: SocketAddr,
        payload_type: u8,
    },
}

#[derive(Default)]
pub struct Signalling {
    descriptions: Recent<SdpScope, Rc<SdpSection>>,
    keyed_flows: Recent<Flow, ()>,
    version: u64,
}

impl Signalling {
    pub fn add(&mut self, datagram: &Datagram) {
        match datagram.payload {
            // A DTLS handshake record, and ZRTP's magic cookie.
            [22, 0xfe, 0xfd | 0xff, ..] | [0x10, _, _, _, b'Z', b'R', b'T', b'P', ..] => {
                self.keyed_flows.insert(datagram.flow, ());
            }
            [b'A'..=b'Z', ..] => self.add_message(datagram),
            _ => {}
        }
    }

    fn add_message(&mut self, datagram: &Datagram) {
        let mut lines = datagram.payload.split(|&byte| byte == b'\n');
        let first_line = String::from_utf8_lossy(lines.next().unwrap_or_default());
        let is_rtsp = first_line.contains("RTSP/");
        if !is_rtsp && !first_line.contains("SIP/2.0") {
            return;
        }
        let text = String::from_utf8_lossy(datagram.payload);
        let call = call_id(&text);
        // In reverse, so that the first of the sections that share a port or a number wins.
        for media in sdp::parse(&text).into_iter().rev() {
            self.version += 1;
            let description = Rc::new(SdpSection { media, call });
            let media = &description.media;
            let mut places = Vec::new();
            if is_rtsp {
                let offered = (0..128).filter(|&number| media.offers(number));
                places.extend(offered.flat_map(|number| rtsp_places(&datagram.flow, number)));
            }
            if media.port != 0 {
                places.extend(
                    media
                        .address
                        .map(|a| SdpScope::Socket((a, media.port).into())),
                );
                places.push(SdpScope::Port(media.port));
            }
            for place in places {
                self.descriptions.insert(place, Rc::clone(&description));
            }
        }
    }

    /// A number that changes with each SDP.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The latest section for these addresses that has the payload type. A sender uses the
    /// receiver's numbers (RFC 3264, 5.1), so the receiver's SDP comes first.
    pub fn find(&self, flow: &Flow, payload_type: u8) -> Option<Rc<SdpSection>> {
        let [connection, sender] = rtsp_places(flow, payload_type);
        let places = [
            SdpScope::Socket(flow.destination),
            SdpScope::Socket(flow.source),
            connection,
            sender,
            SdpScope::Port(flow.destination.port()),
            SdpScope::Port(flow.source.port()),
        ];
        self.find_at(&places, payload_type)
    }

    /// As [`Self::find`], but only a section that the sender wrote.
    pub fn find_senders(&self, flow: &Flow, payload_type: u8) -> Option<Rc<SdpSection>> {
        let place = match self.descriptions.get(&SdpScope::Socket(flow.source)) {
            Some(_) => SdpScope::Socket(flow.source),
            None => SdpScope::Port(flow.source.port()),
        };
        self.find_at(&[place], payload_type)
    }

    fn find_at(&self, places: &[SdpScope], payload_type: u8) -> Option<Rc<SdpSection>> {
        let mut found = places.iter().filter_map(|at| self.descriptions.get(at));
        found
            .find(|description| description.media.offers(payload_type))
            .cloned()
    }

    pub fn has_key_exchange(&self, flow: &Flow) -> bool {
        self.keyed_flows.get(flow).is_some()
    }
}

fn rtsp_places(flow: &Flow, payload_type: u8) -> [SdpScope; 2] {
    let from = flow.source;
    let to = flow.destination;
    [
        SdpScope::Connection {
            from,
            to,
            payload_type,
        },
        SdpScope::Sender {
            from: from.ip(),
            to: to.ip(),
            payload_type,
        },
    ]
}

fn call_id(message: &str) -> Option<u64> {
    let mut headers = message.lines().filter_map(|line| line.split_once(':'));
    let (_, value) = headers.find(|(name, _)| {
        // "i" is the compact form.
        name.trim().eq_ignore_ascii_case("call-id") || name.trim().eq_ignore_ascii_case("i")
    })?;
    let mut hasher = DefaultHasher::new();
    value.trim().hash(&mut hasher);
    Some(hasher.finish())
}

/// A map that keeps at least its latest `GENERATION` entries and at most twice as many.
struct Recent<K, V> {
    new: HashMap<K, V>,
    old: HashMap<K, V>,
}

impl<K, V> Default for Recent<K, V> {
    fn default() -> Self {
        Self {
            new: HashMap::new(),
            old: HashMap::new(),
        }
    }
}

impl<K: Eq + Hash, V> Recent<K, V> {
    const GENERATION: usize = 4096;

    fn insert(&mut self, key: K, value: V) {
        if self.new.len() == Self::GENERATION {
            self.old = mem::take(&mut self.new);
        }
        self.new.insert(key, value);
    }

    fn get(&self, key: &K) -> Option<&V> {
        self.new.get(key).or_else(|| self.old.get(key))
    }
}
