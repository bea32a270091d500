// SPDX-License-Identifier: MPL-2.0

//! Finds the IP packet inside a tunnel, as mirror ports, clouds and mobile cores make them.
//!
//! Tunnels over UDP are known by their headers, since their ports vary.

use etherparse::IpNumber;

use super::link;

/// The tunnels inside each other that are opened.
pub const MAX_DEPTH: usize = 4;

const UDP_HEADER: usize = 8;
const ETHERNET_FRAME: u16 = 0x6558;
const ERSPAN_I_OR_II: u16 = 0x88be;
const ERSPAN_III: u16 = 0x22eb;

/// `transport` is the payload of an IP packet.
pub fn inner_packet(protocol: IpNumber, transport: &[u8]) -> Option<&[u8]> {
    match protocol {
        IpNumber::IPV4 | IpNumber::IPV6 => Some(transport),
        IpNumber::GRE => gre(transport),
        IpNumber::UDP => {
            let payload = transport.get(UDP_HEADER..)?;
            geneve(payload)
                .or_else(|| vxlan(payload))
                .or_else(|| gtp(payload))
        }
        _ => None,
    }
}

fn of_type(ether_type: u16, payload: &[u8]) -> Option<&[u8]> {
    match ether_type {
        ETHERNET_FRAME => link::in_ethernet(payload),
        _ => link::of_ether_type(ether_type, payload),
    }
}

/// VXLAN (RFC 7348), whose reserved bits are ignored.
fn vxlan(payload: &[u8]) -> Option<&[u8]> {
    const HAS_NETWORK_ID: u8 = 0x08;
    let (&[flags, ..], frame) = payload.split_first_chunk::<8>()?;
    if flags & HAS_NETWORK_ID == 0 {
        return None;
    }
    // With reserved bits, the header can look like RTP's, so the frame must prove it.
    link::in_ethernet(frame).filter(|packet| etherparse::LaxIpSlice::from_slice(packet).is_ok())
}

/// Geneve (RFC 8926).
fn geneve(payload: &[u8]) -> Option<&[u8]> {
    let (&[words @ 0..0x40, 0 | 0x40, high, low, _, _, _, 0], rest) =
        payload.split_first_chunk()?
    else {
        return None;
    };
    of_type(
        u16::from_be_bytes([high, low]),
        rest.get(4 * usize::from(words)..)?,
    )
}

/// GTP-U (3GPP TS 29.281, 5).
fn gtp(payload: &[u8]) -> Option<&[u8]> {
    const USER_DATA: u8 = 0xff;
    const HAS_EXTENSIONS: u8 = 0x04;
    let (&[flags @ 0x30..0x38, USER_DATA, ..], mut rest) = payload.split_first_chunk::<8>()? else {
        return None;
    };
    if flags & 0x07 != 0 {
        // The optional fields, and each extension, end in the type of the next extension.
        let mut next = *rest.split_off(..4)?.last()?;
        while flags & HAS_EXTENSIONS != 0 && next != 0 {
            next = *rest.split_off(..4 * usize::from(*rest.first()?))?.last()?;
        }
    }
    Some(rest)
}

/// GRE (RFC 2784 and 2890), with Cisco's ERSPAN.
fn gre(packet: &[u8]) -> Option<&[u8]> {
    const CHECKSUM_KEY_AND_SEQUENCE: u8 = 0xb0;
    const SEQUENCE: u8 = 0x10;
    let (&[flags, 0, high, low], rest) = packet.split_first_chunk()? else {
        return None;
    };
    let payload = rest.get(4 * (flags & CHECKSUM_KEY_AND_SEQUENCE).count_ones() as usize..)?;
    let header = match u16::from_be_bytes([high, low]) {
        // Type I has no sequence number, and no header of its own.
        ERSPAN_I_OR_II if flags & SEQUENCE == 0 => 0,
        ERSPAN_I_OR_II => 8,
        // The header's last bit announces a subheader.
        ERSPAN_III => 12 + 8 * usize::from(payload.get(11)? & 1),
        other => return of_type(other, payload),
    };
    link::in_ethernet(payload.get(header..)?)
}
