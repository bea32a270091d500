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
    /// Behind NAT the address in SDP is not the one on the wire. That of the host which sent the
    /// SDP is, and often the port is too.
    Author(SocketAddr),
    /// As `Author`, with the other side's port: phones behind one NAT may name the same port.
    AuthorAndPeerPort(SocketAddr, u16),
    /// The SDP came by way of another host.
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
    /// The latest SDP of each call, by its Call-ID and the hosts that it went from and to.
    offers: Recent<(u64, IpAddr, IpAddr), Vec<Rc<SdpSection>>>,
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
        let sections = sdp::parse(&text).into_iter();
        let sections: Vec<_> = sections
            .map(|media| Rc::new(SdpSection { media, call }))
            .collect();
        let flow = datagram.flow;
        // In reverse, so that the first of the sections that share a port or a number wins.
        for section in sections.iter().rev() {
            self.version += 1;
            if is_rtsp {
                let offered = (0..128).filter(|&number| section.media.offers(number));
                for place in offered.flat_map(|number| rtsp_places(&flow, number)) {
                    self.descriptions.insert(place, Rc::clone(section));
                }
            }
            self.add_section(section, flow.source.ip());
        }
        if let Some(call) = call
            && !sections.is_empty()
        {
            self.pair_with_offer(call, &flow, &sections);
            self.offers
                .insert((call, flow.source.ip(), flow.destination.ip()), sections);
        }
    }

    fn add_section(&mut self, section: &Rc<SdpSection>, author: IpAddr) {
        let Media { address, port, .. } = section.media;
        if port == 0 {
            return;
        }
        let socket = address.map(|address| SdpScope::Socket((address, port).into()));
        let guesses = [
            SdpScope::Author((author, port).into()),
            SdpScope::Port(port),
        ];
        for place in socket.into_iter().chain(guesses) {
            self.descriptions.insert(place, Rc::clone(section));
        }
    }

    /// An answer has a section for each of the offer's, with port 0 if it rejects that (RFC 3264, 6).
    fn pair_with_offer(&mut self, call: u64, flow: &Flow, answer: &[Rc<SdpSection>]) {
        let answerer = flow.source.ip();
        let offerer = flow.destination.ip();
        let Some(offer) = self.offers.get(&(call, offerer, answerer)).cloned() else {
            return;
        };
        let has_rejection = answer.iter().any(|section| section.media.port == 0);
        for (offered, answered) in offer.iter().zip(answer).rev() {
            if offered.media.port == 0 || answered.media.port == 0 {
                continue;
            }
            if has_rejection {
                // This takes the place of a rejected section on the same port.
                self.add_section(offered, offerer);
            }
            for (section, author, peer) in
                [(offered, offerer, answered), (answered, answerer, offered)]
            {
                let socket = (author, section.media.port).into();
                let place = SdpScope::AuthorAndPeerPort(socket, peer.media.port);
                self.descriptions.insert(place, Rc::clone(section));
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
            SdpScope::AuthorAndPeerPort(flow.destination, flow.source.port()),
            SdpScope::Socket(flow.source),
            connection,
            sender,
            SdpScope::Author(flow.destination),
            SdpScope::Author(flow.source),
            SdpScope::Port(flow.destination.port()),
            SdpScope::Port(flow.source.port()),
        ];
        self.find_at(&places, payload_type)
    }

    /// As [`Self::find`], but only a section that the sender wrote.
    pub fn find_senders(&self, flow: &Flow, payload_type: u8) -> Option<Rc<SdpSection>> {
        let places = [
            SdpScope::Socket(flow.source),
            SdpScope::AuthorAndPeerPort(flow.source, flow.destination.port()),
            SdpScope::Author(flow.source),
            SdpScope::Port(flow.source.port()),
        ];
        let section = places.iter().find_map(|at| self.descriptions.get(at))?;
        section
            .media
            .offers(payload_type)
            .then(|| Rc::clone(section))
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
