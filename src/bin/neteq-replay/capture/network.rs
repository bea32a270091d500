// SPDX-License-Identifier: MPL-2.0

//! From frames through IP to UDP and TCP. Checksums are not read: with offloading, a capture
//! made on the sender has them wrong.

use etherparse::{IpNumber, LaxIpSlice, TcpSlice, UdpHeaderSlice};

use super::ip_fragments::Fragments;
use super::tcp::Connections;
use super::{Datagram, Flaws, Flow, Frame, link};

#[derive(Default)]
pub struct Network {
    fragments: Fragments,
    connections: Connections,
}

impl Network {
    pub fn receive<E>(
        &mut self,
        frame: &Frame,
        flaws: &mut Flaws,
        visit: &mut impl FnMut(&Datagram) -> Result<(), E>,
    ) -> Result<(), E> {
        let Ok(packet) = link::ip_packet(frame.link_type, frame.bytes) else {
            flaws.unsupported_link_type = Some(frame.link_type);
            return Ok(());
        };
        let Some(Ok((ip, _))) = packet.map(LaxIpSlice::from_slice) else {
            return Ok(());
        };
        let flow = |source_port, destination_port| Flow {
            source: (ip.source_addr(), source_port).into(),
            destination: (ip.destination_addr(), destination_port).into(),
            channel: None,
        };
        let is_cut = ip.payload().incomplete;
        let reassembled;
        let transport = if ip.is_fragmenting_payload() {
            reassembled = self.fragments.add(&ip, frame.time);
            match &reassembled {
                Some(whole) => whole,
                None => return Ok(()),
            }
        } else {
            ip.payload().payload
        };

        match ip.payload_ip_number() {
            IpNumber::UDP => {
                const HEADER: usize = 8;
                const SHORTEST_RTP: usize = 12;
                flaws.headers_only += u64::from(is_cut && transport.len() < HEADER + SHORTEST_RTP);
                let Ok(udp) = UdpHeaderSlice::from_slice(transport) else {
                    return Ok(());
                };
                let payload = transport.get(HEADER..udp.length().into());
                visit(&Datagram {
                    time: frame.time,
                    flow: flow(udp.source_port(), udp.destination_port()),
                    payload: payload.unwrap_or(&transport[HEADER..]),
                    is_cut,
                })
            }
            IpNumber::TCP if !is_cut => {
                let Ok(tcp) = TcpSlice::from_slice(transport) else {
                    return Ok(());
                };
                let flow = flow(tcp.source_port(), tcp.destination_port());
                self.connections.receive(flow, &tcp, frame.time, visit)
            }
            _ => Ok(()),
        }
    }
}
