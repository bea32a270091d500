// SPDX-License-Identifier: MPL-2.0
//
// seeded_call PACKETS SAMPLES: plays the call of engine/tests/seeded_call.rs, as that program does.

#include <assert.h>
#include <stdio.h>

#include <neteq.h>

typedef struct {
  double arrival;
  uint8_t bytes[1500];
  size_t length;
} packet;

static bool read_packet(FILE *file, packet *out) {
  char hex[2 * sizeof out->bytes + 1];
  if (fscanf(file, "%lf %3000s", &out->arrival, hex) != 2) return false;
  for (out->length = 0; hex[2 * out->length]; out->length++) {
    unsigned byte;
    assert(sscanf(hex + 2 * out->length, "%2x", &byte) == 1);
    out->bytes[out->length] = (uint8_t)byte;
  }
  return true;
}

int main(int argc, char **argv) {
  assert(argc == 3);
  FILE *packets = fopen(argv[1], "r");
  FILE *samples = fopen(argv[2], "wb");
  neteq_engine *engine;
  assert(packets && samples && neteq_engine_new(48000, 1, &engine) == NETEQ_OK);
  assert(neteq_engine_map_payload(engine, 111, "opus/48000/2") == NETEQ_OK);

  packet next;
  bool has_next = read_packet(packets, &next);
  for (int tick = 0; tick < 500; tick++) {
    double now = tick / 50.0;
    while (has_next && next.arrival <= now) {
      assert(neteq_engine_insert(engine, next.bytes, next.length, next.arrival, 0) == NETEQ_OK);
      has_next = read_packet(packets, &next);
    }
    int16_t frame[960];
    assert(neteq_engine_fill_s16(engine, frame, 960, now) == NETEQ_OK);
    assert(fwrite(frame, sizeof frame, 1, samples) == 1);
  }
  neteq_engine_free(engine);
  return fclose(packets) || fclose(samples);
}
