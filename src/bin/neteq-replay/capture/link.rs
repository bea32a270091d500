// SPDX-License-Identifier: MPL-2.0

//! Finds the IP packet in a link-layer frame. The numbers are tcpdump.org's `LINKTYPE_` values.

const BSD_LOOPBACK: u16 = 0;
const ETHERNET: u16 = 1;
const PPP: u16 = 9;
/// What Linux and OpenBSD called raw IP before it had a number for all systems.
const RAW_LINUX: u16 = 12;
const RAW_OPENBSD: u16 = 14;
const PPP_SERIAL: u16 = 50;
const PPPOE: u16 = 51;
const RAW: u16 = 101;
const OPENBSD_LOOPBACK: u16 = 108;
const LINUX_COOKED: u16 = 113;
const IPV4: u16 = 228;
const IPV6: u16 = 229;
const LINUX_COOKED_V2: u16 = 276;

const PPPOE_HEADER: usize = 6;

pub struct UnsupportedLinkType;

/// `None` for a frame that holds something else.
pub fn ip_packet(link_type: u16, frame: &[u8]) -> Result<Option<&[u8]>, UnsupportedLinkType> {
    Ok(match link_type {
        ETHERNET => in_ethernet(frame),
        LINUX_COOKED => behind_ether_type(frame, 14, 16),
        LINUX_COOKED_V2 => behind_ether_type(frame, 0, 20),
        BSD_LOOPBACK | OPENBSD_LOOPBACK => frame.get(4..),
        RAW | RAW_LINUX | RAW_OPENBSD | IPV4 | IPV6 => Some(frame),
        PPP | PPP_SERIAL => behind_ppp(frame.strip_prefix(b"\xff\x03").unwrap_or(frame)),
        PPPOE => frame.get(PPPOE_HEADER..).and_then(behind_ppp),
        _ => return Err(UnsupportedLinkType),
    })
}

pub fn in_ethernet(frame: &[u8]) -> Option<&[u8]> {
    behind_ether_type(frame, 12, 14)
}

fn behind_ether_type(frame: &[u8], type_at: usize, header_length: usize) -> Option<&[u8]> {
    let (header, payload) = frame.split_at_checked(header_length)?;
    let ether_type = u16::from_be_bytes([header[type_at], header[type_at + 1]]);
    of_ether_type(ether_type, payload)
}

pub fn of_ether_type(mut ether_type: u16, mut payload: &[u8]) -> Option<&[u8]> {
    const IP: [u16; 2] = [0x0800, 0x86dd];
    const VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];
    const PPPOE_SESSION: u16 = 0x8864;

    while VLAN.contains(&ether_type) {
        let (&[_, _, high, low], rest) = payload.split_first_chunk()?;
        ether_type = u16::from_be_bytes([high, low]);
        payload = rest;
    }
    match ether_type {
        PPPOE_SESSION => behind_ppp(payload.get(PPPOE_HEADER..)?),
        _ => IP.contains(&ether_type).then_some(payload),
    }
}

fn behind_ppp(frame: &[u8]) -> Option<&[u8]> {
    // The protocol is IPv4 or IPv6, and its zero byte may be compressed away (RFC 1661, 6.5).
    match frame {
        [0, 0x21 | 0x57, packet @ ..] | [0x21 | 0x57, packet @ ..] => Some(packet),
        _ => None,
    }
}
