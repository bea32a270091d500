// SPDX-License-Identifier: MPL-2.0
//
// Receives RTP on a UDP port, and writes 16-bit mono audio at 48 kHz to standard output. It ends
// when the sender has been silent for 2 s, and prints the statistics.
//
//   cc receive.c -o receive $(pkg-config --cflags --libs neteq)    # on Windows, add -lws2_32
//   ./receive 127.0.0.1 5004 111=opus/48000/2 | aplay -f S16_LE -r 48000

#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#include <winsock2.h>
#include <ws2tcpip.h>
#else
#include <arpa/inet.h>
#include <sys/select.h>
#include <sys/socket.h>
typedef int SOCKET;
#endif

#include <neteq.h>

enum { RATE = 48000, FRAME_LENGTH = RATE / 50 };
static const double FRAME_SECONDS = 0.02;
static const double TIMEOUT_SECONDS = 2;

static double monotonic_seconds(void) {
#ifdef _WIN32
  LARGE_INTEGER count, frequency;
  QueryPerformanceCounter(&count);
  QueryPerformanceFrequency(&frequency);
  return (double)count.QuadPart / (double)frequency.QuadPart;
#else
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
#endif
}

static void fail(const char *message) {
  fprintf(stderr, "%s\n", message);
  exit(1);
}

static neteq_result check(neteq_result result) {
  if (result < 0) fail(neteq_last_error());
  return result;
}

static SOCKET listen_on(const char *host, const char *port) {
#ifdef _WIN32
  WSADATA winsock;
  WSAStartup(MAKEWORD(2, 2), &winsock);
#endif
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)atoi(port))};
  socklen_t size = sizeof address;
  SOCKET udp = socket(AF_INET, SOCK_DGRAM, 0);
  if (inet_pton(AF_INET, host, &address.sin_addr) != 1 ||
      bind(udp, (struct sockaddr *)&address, size) != 0 ||
      getsockname(udp, (struct sockaddr *)&address, &size) != 0)
    fail("cannot listen on that address and port");
  fprintf(stderr, "listening on port %d\n", ntohs(address.sin_port));
  fflush(stderr);
  return udp;
}

// Whether a packet is there, or comes before `deadline`.
static bool wait_for_packet(SOCKET udp, double deadline) {
  double wait = deadline - monotonic_seconds();
  struct timeval timeout = {.tv_usec = wait > 0 ? (long)(wait * 1e6) : 0};
  fd_set sockets;
  FD_ZERO(&sockets);
  FD_SET(udp, &sockets);
  return select((int)udp + 1, &sockets, NULL, NULL, &timeout) > 0;
}

static void print_events(neteq_engine *engine) {
  neteq_event event;
  while (check(neteq_engine_poll_event(engine, &event, sizeof event)) == NETEQ_OK) {
    if (event.kind == NETEQ_EVENT_DTMF) fprintf(stderr, "DTMF %d\n", event.dtmf_number);
    if (event.kind == NETEQ_EVENT_WARNING) fprintf(stderr, "%s\n", event.message);
  }
}

static void print_statistics(neteq_engine *engine) {
  for (size_t index = 0; neteq_stat_name(index); index++) {
    double value;
    check(neteq_engine_stat(engine, neteq_stat_name(index), &value));
    fprintf(stderr, "%s=%.10g\n", neteq_stat_name(index), value);
  }
}

int main(int argc, char **argv) {
  const char *usage = "usage: receive ADDRESS PORT [PAYLOAD_TYPE=FORMAT]...";
  if (argc < 3) fail(usage);
#ifdef _WIN32
  _setmode(_fileno(stdout), _O_BINARY);
#endif

  neteq_engine *engine;
  check(neteq_engine_new(RATE, 1, &engine));
  for (int index = 3; index < argc; index++) {
    const char *equals = strchr(argv[index], '=');
    if (!equals) fail(usage);
    check(neteq_engine_map_payload(engine, (uint32_t)atoi(argv[index]), equals + 1));
  }

  SOCKET udp = listen_on(argv[1], argv[2]);
  double next_frame = monotonic_seconds();
  double last_packet = -1;
  while (last_packet < 0 || next_frame < last_packet + TIMEOUT_SECONDS) {
    while (wait_for_packet(udp, next_frame)) {
      static uint8_t packet[65536];
      int length = (int)recv(udp, (char *)packet, sizeof packet, 0);
      if (length < 0) fail("cannot receive");
      last_packet = monotonic_seconds();
      check(neteq_engine_insert(engine, packet, (size_t)length, last_packet, 0));
    }
    int16_t frame[FRAME_LENGTH];
    check(neteq_engine_fill_s16(engine, frame, FRAME_LENGTH, next_frame));
    if (fwrite(frame, sizeof frame, 1, stdout) != 1 || fflush(stdout) != 0) fail("cannot write");
    print_events(engine);
    next_frame += FRAME_SECONDS;
  }
  print_statistics(engine);
  neteq_engine_free(engine);
  return 0;
}
