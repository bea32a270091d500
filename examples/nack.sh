#!/bin/sh
# SPDX-License-Identifier: MPL-2.0
# Usage: nack.sh [SECONDS [RTP_PORT RTCP_PORT]]
# Sends Opus over loopback with 10% loss and an RTT of 40 ms. neteqsrc's NACKs leave rtpsession
# as RTCP NACKs, and rtprtxsend answers them. Prints the statistics once a second.
set -eu

seconds=${1:-20} rtp_port=${2:-5004} rtcp_port=${3:-5005}
caps=application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111
rtx_map='map,111=(uint)112'

timeout --foreground "$seconds" gst-launch-1.0 -q \
  rtpsession name=session rtp-profile=avpf \
  audiotestsrc is-live=true samplesperbuffer=960 ! opusenc ! rtpopuspay pt=111 \
  ! rtprtxsend payload-type-map="$rtx_map" ! session.send_rtp_sink \
  session.send_rtp_src ! netsim drop-probability=0.1 delay-probability=1 min-delay=20 max-delay=20 \
  ! udpsink host=127.0.0.1 port="$rtp_port" sync=false async=false \
  udpsrc address=127.0.0.1 port="$rtcp_port" caps=application/x-rtcp ! session.recv_rtcp_sink &
trap 'kill $! 2>/dev/null' INT TERM

# At its default RTCP bandwidth, rtpsession would hold many requests back until it is too late.
timeout --foreground "$seconds" gst-launch-1.0 -m \
  rtpsession name=session rtp-profile=avpf rtcp-fraction=100000 \
  udpsrc address=127.0.0.1 port="$rtp_port" caps="$caps" ! session.recv_rtp_sink \
  session.recv_rtp_src ! rtprtxreceive payload-type-map="$rtx_map" \
  ! neteqsrc do-retransmission=true stats-interval=1000 ! fakesink \
  session.send_rtcp_src ! netsim delay-probability=1 min-delay=20 max-delay=20 \
  ! udpsink host=127.0.0.1 port="$rtcp_port" sync=false async=false |
  grep --line-buffered -o 'application/x-neteq-stats.*'
