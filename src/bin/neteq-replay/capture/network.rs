// SPDX-License-Identifier: MPL-2.0

//! From frames through IP to UDP and TCP. Checksums are not read: with offloading, a capture
//! made on the sender has them wrong.

use std::time::Duration;

use etherparse::{IpNumber, LaxIpSlice, TcpSlice, UdpHeaderSlice};

use super::ip_fragments::Fragments;
use super::tcp::Connections;
use super::{Datagram, Flaws, Flow, LinkFrame, link, tunnel};

#[derive(Default)]
pub struct Network {
    fragments: Fragments,
    connections: Connections,
}

impl Network {
    pub fn receive<E>(
        &mut self,
        frame: &LinkFrame,
        flaws: &mut Flaws,
        visit: &mut impl FnMut(&Datagram) -> Result<(), E>,
    ) -> Result<(), E> {
        let Ok(packet) = link::ip_packet(frame.link_type, frame.bytes) else {
            flaws.unsupported_link_type = Some(frame.link_type);
            return Ok(());
        };
        packet.map_or(Ok(()), |packet| {
            self.receive_ip(packet, frame.time, 0, flaws, visit)
        })
    }

    /// `depth` counts the tunnels around the packet.
    fn receive_ip<E>(
        &mut self,
        packet: &[u8],
        time: Duration,
        depth: usize,
        flaws: &mut Flaws,
        visit: &mut impl FnMut(&Datagram) -> Result<(), E>,
    ) -> Result<(), E> {
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else {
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
            reassembled = self.fragments.add(&ip, time);
            match &reassembled {
                Some(whole) => whole,
                None => return Ok(()),
            }
        } else {
            ip.payload().payload
        };

        if let Some(inner) = tunnel::inner_packet(ip.payload_ip_number(), transport) {
            flaws.is_nested_too_deeply |= depth == tunnel::MAX_DEPTH;
            return if depth < tunnel::MAX_DEPTH {
                self.receive_ip(inner, time, depth + 1, flaws, visit)
            } else {
                Ok(())
            };
        }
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
                    time,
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
                self.connections.receive(flow, &tcp, time, visit)
            }
            _ => Ok(()),
        }
    }
}
