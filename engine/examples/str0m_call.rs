// SPDX-License-Identifier: MPL-2.0

//! A WebRTC call between two str0m peers over loopback, which loses one packet in ten. The
//! receiver's engine repairs and conceals that, and what it plays is written to a WAV file.
//!
//! ```sh
//! cargo run --features str0m --bin str0m_call -- call.wav
//! ```

use std::error::Error;
use std::f32::consts::TAU;
use std::io::ErrorKind;
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::{Duration, Instant};

use neteq_engine::{AudioFormat, Engine, FRAME, Origin, RtpHeader, Settings};
use str0m::media::{Direction, MediaKind, Mid};
use str0m::net::{Protocol, Receive};
use str0m::rtp::{RtpPacket, RtpWrite};
use str0m::{Candidate, Event, Input, Output, Rtc};

type Fallible<T = ()> = Result<T, Box<dyn Error>>;

const OPUS: u8 = 111;
const RATE: u32 = 48_000;
const PACKET_LENGTH: u32 = RATE / 50;
const PACKETS: u32 = 250;
const LOSE_ONE_IN: u32 = 10;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);

fn main() -> Fallible {
    let path = std::env::args()
        .nth(1)
        .ok_or("usage: str0m_call OUTPUT.wav")?;
    let mut sender = Peer::new()?;
    let mut receiver = Peer::new()?;
    let mid = connect(&mut sender, &mut receiver)?;
    let mut talker = Talker::new(mid)?;

    let mut engine = Engine::new(Settings::default());
    engine.map_payload(OPUS, "opus/48000/2".parse()?);
    engine.set_output_format(AudioFormat::new(RATE, 1)?);
    let start = Instant::now();
    let mut next_frame = Duration::ZERO;
    let mut audio = Vec::new();
    while talker.sent < PACKETS {
        talker.send_due(&mut sender, start.elapsed())?;
        sender.run()?;
        for packet in receiver.run()? {
            let header = &packet.header;
            let payload_type = *header.payload_type;
            let ssrc = *header.ssrc;
            let header =
                RtpHeader::new(payload_type, header.sequence_number, header.timestamp, ssrc);
            engine.insert_payload(
                header,
                &packet.payload,
                packet.timestamp - start,
                Origin::Original,
            );
        }
        while next_frame <= start.elapsed() {
            audio.extend(
                engine
                    .pull(next_frame)
                    .iter()
                    .flat_map(|frame| frame.samples),
            );
            next_frame += FRAME;
        }
        std::thread::sleep(Duration::from_millis(1));
    }

    let stats = engine.stats();
    println!(
        "packets-received={} packets-lost={} recovered-by-fec={} concealed-samples={} delay-ms={}",
        stats.packets_received,
        stats.packets_lost,
        stats.recovered_by_fec,
        stats.concealed_samples,
        engine.current_delay().as_millis(),
    );
    write_wav(&path, &audio)
}

struct Peer {
    rtc: Rtc,
    socket: UdpSocket,
    rtp_packets: u32,
}

impl Peer {
    fn new() -> Fallible<Self> {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        socket.set_nonblocking(true)?;
        // In RTP mode str0m hands over each packet as it comes, with no buffer of its own.
        let mut rtc = Rtc::builder()
            .set_crypto_provider(Arc::new(str0m::crypto::from_feature_flags()))
            .set_rtp_mode(true)
            .build(Instant::now());
        rtc.add_local_candidate(Candidate::host(socket.local_addr()?, "udp")?);
        Ok(Self {
            rtc,
            socket,
            rtp_packets: 0,
        })
    }

    /// Reads and writes all that is due, and returns the RTP packets that have come.
    fn run(&mut self) -> Fallible<Vec<RtpPacket>> {
        let mut packets = Vec::new();
        let mut datagram = [0; 2000];
        self.rtc.handle_input(Input::Timeout(Instant::now()))?;
        loop {
            match self.rtc.poll_output()? {
                Output::Transmit(sent) if self.is_lost(&sent.contents) => {}
                Output::Transmit(sent) => {
                    _ = self.socket.send_to(&sent.contents, sent.destination)?
                }
                Output::Event(Event::RtpPacket(packet)) => packets.push(packet),
                Output::Event(_) => {}
                Output::Timeout(_) => {
                    let (size, source) = match self.socket.recv_from(&mut datagram) {
                        Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(packets),
                        result => result?,
                    };
                    let destination = self.socket.local_addr()?;
                    let received =
                        Receive::new(Protocol::Udp, source, destination, &datagram[..size])?;
                    self.rtc
                        .handle_input(Input::Receive(Instant::now(), received))?;
                }
            }
        }
    }

    /// Stands in for a bad network.
    fn is_lost(&mut self, datagram: &[u8]) -> bool {
        let is_audio = matches!(datagram, [0x80..=0xBF, second, ..] if second & 0x7F == OPUS);
        self.rtp_packets += u32::from(is_audio);
        is_audio && self.rtp_packets.is_multiple_of(LOSE_ONE_IN)
    }
}

fn connect(sender: &mut Peer, receiver: &mut Peer) -> Fallible<Mid> {
    let mut change = sender.rtc.sdp_api();
    let mid = change.add_media(MediaKind::Audio, Direction::SendOnly, None, None, None);
    let (offer, pending) = change.apply().ok_or("there is nothing to offer")?;
    let answer = receiver.rtc.sdp_api().accept_offer(offer)?;
    sender.rtc.sdp_api().accept_answer(pending, answer)?;

    let start = Instant::now();
    while !sender.rtc.is_connected() || !receiver.rtc.is_connected() {
        if start.elapsed() > CONNECT_TIMEOUT {
            return Err("the peers did not connect".into());
        }
        sender.run()?;
        receiver.run()?;
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(mid)
}

/// Sends beeps as Opus with in-band FEC.
struct Talker {
    mid: Mid,
    encoder: opus::Encoder,
    sent: u32,
}

impl Talker {
    fn new(mid: Mid) -> Fallible<Self> {
        let mut encoder = opus::Encoder::new(RATE, opus::Channels::Mono, opus::Application::Voip)?;
        encoder.set_bitrate(opus::Bitrate::Bits(32_000))?;
        encoder.set_inband_fec(true)?;
        encoder.set_packet_loss_perc(20)?;
        Ok(Self {
            mid,
            encoder,
            sent: 0,
        })
    }

    fn send_due(&mut self, peer: &mut Peer, now: Duration) -> Fallible {
        let timestamp = self.sent * PACKET_LENGTH;
        if now < Duration::from_secs(timestamp.into()) / RATE {
            return Ok(());
        }
        let audio: Vec<f32> = (timestamp..timestamp + PACKET_LENGTH).map(beep).collect();
        let payload = self.encoder.encode_vec_float(&audio, 1000)?;
        let sequence = u64::from(self.sent).into();
        let packet = RtpWrite::new(OPUS.into(), sequence, timestamp, Instant::now(), payload);
        let mut direct = peer.rtc.direct_api();
        let stream = direct
            .stream_tx_by_mid(self.mid, None)
            .ok_or("the stream is gone")?;
        stream.write_rtp(packet);
        self.sent += 1;
        Ok(())
    }
}

/// 400 Hz for the first 600 ms of each second.
fn beep(sample: u32) -> f32 {
    let seconds = (sample % RATE) as f32 / RATE as f32;
    0.3 * f32::from(seconds < 0.6) * (TAU * 400.0 * seconds).sin()
}

fn write_wav(path: &str, audio: &[f32]) -> Fallible {
    let spec = hound::WavSpec {
        channels: 1,
        sample_rate: RATE,
        bits_per_sample: 16,
        sample_format: hound::SampleFormat::Int,
    };
    let mut wav = hound::WavWriter::create(path, spec)?;
    for sample in audio {
        wav.write_sample((sample * 32767.0) as i16)?;
    }
    Ok(wav.finalize()?)
}
