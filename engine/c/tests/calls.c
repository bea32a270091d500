// SPDX-License-Identifier: MPL-2.0
//
// Each function of neteq.h, with right arguments and with wrong ones.

#include <assert.h>
#include <math.h>
#include <string.h>

#include <neteq.h>

#define OK(call) assert((call) == NETEQ_OK)
#define FAILS(call, code, word) assert((call) == (code) && strstr(neteq_last_error(), word))

static double stat_of(neteq_engine *engine, const char *name) {
  double value;
  OK(neteq_engine_stat(engine, name, &value));
  return value;
}

// Inserts 20 ms of PCMU at a constant level of 0.49.
static void insert(neteq_engine *engine, int number, double arrival, uint32_t flags) {
  uint8_t payload[160];
  memset(payload, 0x90, sizeof payload);
  neteq_header header = {.timestamp = 160 * (uint32_t)number, .ssrc = 7, .flags = flags};
  if (!(flags & NETEQ_NO_SEQUENCE_NUMBER)) header.sequence_number = (uint16_t)number;
  OK(neteq_engine_insert_payload(engine, &header, sizeof header, payload, 160, arrival));
}

static void payloads_without_numbers_play_to_the_end(void) {
  neteq_engine *engine;
  OK(neteq_engine_new(16000, 2, &engine));
  OK(neteq_engine_set_number(engine, "min-delay", 0.3));
  OK(neteq_engine_set_choice(engine, "priority", "listening"));
  float samples[640];
  for (int number = 0; number < 50; number++) {
    insert(engine, number, number * 0.02, NETEQ_NO_SEQUENCE_NUMBER);
    OK(neteq_engine_fill(engine, samples, 640, number * 0.02));
  }
  neteq_frame_info info;
  OK(neteq_engine_frame_info(engine, &info, sizeof info));
  assert(samples[639] > 0.4 && info.level > 0.4 && info.has_timestamp && !info.is_drained);
  assert(info.target_delay >= 0.3 && info.current_delay > 0.25);

  OK(neteq_engine_end_stream(engine));
  for (int number = 50; number < 80; number++)
    OK(neteq_engine_fill(engine, samples, 640, number * 0.02));
  OK(neteq_engine_frame_info(engine, &info, sizeof info));
  assert(info.is_drained && stat_of(engine, "jitter-buffer-emitted-count") == 16000);
  neteq_engine_free(engine);
}

static void a_nack_repairs_a_loss_and_flush_drops_the_rest(void) {
  neteq_engine *engine;
  OK(neteq_engine_new(8000, 1, &engine));
  OK(neteq_engine_set_flag(engine, "do-retransmission", true));
  OK(neteq_engine_set_number(engine, "min-delay", 0.2));
  for (int number = 0; number < 50; number++) {
    double now = number * 0.02;
    if (number != 20) insert(engine, number, now, 0);
    neteq_nack nack;
    while (neteq_engine_poll_nack(engine, now, &nack, sizeof nack) == NETEQ_OK) {
      assert(nack.ssrc == 7 && nack.sequence_number == 20 && nack.retry == 0);
      insert(engine, 20, now, NETEQ_RETRANSMISSION);
    }
    int16_t samples[160];
    OK(neteq_engine_fill_s16(engine, samples, 160, now));
  }
  assert(stat_of(engine, "recovered-by-retransmission") == 1);
  OK(neteq_engine_flush(engine));
  assert(stat_of(engine, "packets-discarded") > 5);
  neteq_engine_free(engine);
}

static void events_fit_the_struct_of_a_newer_header(void) {
  neteq_engine *engine;
  OK(neteq_engine_new(8000, 1, &engine));
  OK(neteq_engine_map_payload(engine, 101, "telephone-event/8000"));
  OK(neteq_engine_insert(engine, (const uint8_t *)"hello", 5, 0, 0));
  insert(engine, 0, 0, 0);
  const uint8_t digit[] = {0x80, 0x80 | 101, 0, 1, 0, 0, 0, 160, 0, 0, 0, 7, 11, 10, 0, 160};
  OK(neteq_engine_insert(engine, digit, sizeof digit, 0.02, 0));

  struct {
    neteq_event event;
    uint64_t newer_field;
  } grown = {.newer_field = 1};
  OK(neteq_engine_poll_event(engine, &grown.event, sizeof grown));
  assert(grown.event.kind == NETEQ_EVENT_WARNING && strstr(grown.event.message, "not RTP"));
  assert(grown.newer_field == 0);
  neteq_event event;
  OK(neteq_engine_poll_event(engine, &event, sizeof event));
  assert(event.kind == NETEQ_EVENT_DTMF && event.dtmf_number == 11 && event.dtmf_volume == 10);
  assert(neteq_engine_poll_event(engine, &event, sizeof event) == NETEQ_NONE);
  neteq_engine_free(engine);
}

static void wrong_arguments_give_a_code_and_a_message(void) {
  const neteq_result pointer = NETEQ_ERROR_POINTER, length = NETEQ_ERROR_LENGTH;
  const neteq_result argument = NETEQ_ERROR_ARGUMENT;
  uint8_t bytes[12] = {0};
  int16_t samples[4];
  double value;
  neteq_header header = {0};
  neteq_nack nack;
  neteq_event event;
  neteq_frame_info info;
  neteq_engine *engine;

  FAILS(neteq_engine_new(8000, 1, NULL), pointer, "out");
  FAILS(neteq_engine_new(1, 1, &engine), argument, "rate");
  assert(engine == NULL);
  neteq_engine_free(NULL);
  FAILS(neteq_engine_set_number(NULL, "min-delay", 0), pointer, "engine");
  FAILS(neteq_engine_set_flag(NULL, "catch-up", true), pointer, "engine");
  FAILS(neteq_engine_set_choice(NULL, "content", "music"), pointer, "engine");
  FAILS(neteq_engine_map_payload(NULL, 96, "PCMU"), pointer, "engine");
  FAILS(neteq_engine_insert(NULL, bytes, 12, 0, 0), pointer, "engine");
  FAILS(neteq_engine_insert_payload(NULL, &header, sizeof header, bytes, 1, 0), pointer, "engine");
  FAILS(neteq_engine_fill_s16(NULL, samples, 4, 0), pointer, "engine");
  FAILS(neteq_engine_frame_info(NULL, &info, sizeof info), pointer, "engine");
  FAILS(neteq_engine_poll_nack(NULL, 0, &nack, sizeof nack), pointer, "engine");
  FAILS(neteq_engine_poll_event(NULL, &event, sizeof event), pointer, "engine");
  FAILS(neteq_engine_stat(NULL, "jitter", &value), pointer, "engine");
  FAILS(neteq_engine_end_stream(NULL), pointer, "engine");
  FAILS(neteq_engine_flush(NULL), pointer, "engine");

  OK(neteq_engine_new(8000, 2, &engine));
  FAILS(neteq_engine_set_number(engine, NULL, 0), pointer, "name");
  FAILS(neteq_engine_set_number(engine, "latency", 0), argument, "latency");
  FAILS(neteq_engine_set_number(engine, "min-delay", 200), argument, "in seconds");
  FAILS(neteq_engine_set_flag(engine, "\xff", true), argument, "UTF-8");
  FAILS(neteq_engine_set_choice(engine, "priority", NULL), pointer, "value");
  FAILS(neteq_engine_set_choice(engine, "priority", "fast"), argument, "listening");
  FAILS(neteq_engine_map_payload(engine, 352, "PCMU"), argument, "payload_type");
  FAILS(neteq_engine_map_payload(engine, 96, NULL), pointer, "format");
  FAILS(neteq_engine_map_payload(engine, 96, "VP8/90000"), argument, "VP8");
  FAILS(neteq_engine_insert(engine, NULL, 12, 0, 0), pointer, "packet");
  FAILS(neteq_engine_insert(engine, bytes, (size_t)-1, 0, 0), length, "packet");
  FAILS(neteq_engine_insert(engine, bytes, 12, NAN, 0), argument, "arrival");
  FAILS(neteq_engine_insert(engine, bytes, 12, 0, NETEQ_MARKER), argument, "flags");
  FAILS(neteq_engine_insert_payload(engine, NULL, sizeof header, bytes, 1, 0), pointer, "header");
  FAILS(neteq_engine_insert_payload(engine, &header, 4, bytes, 1, 0), length, "header");
  FAILS(neteq_engine_insert_payload(engine, &header, sizeof header, NULL, 1, 0), pointer, "payload");
  FAILS(neteq_engine_fill(engine, NULL, 4, 0), pointer, "samples");
  FAILS(neteq_engine_fill_s16(engine, samples, 3, 0), length, "channels");
  FAILS(neteq_engine_fill_s16(engine, samples, (size_t)-2, 0), length, "samples");
  FAILS(neteq_engine_fill_s16(engine, samples, 4, -1), argument, "now");
  FAILS(neteq_engine_frame_info(engine, &info, 1), length, "sizeof");
  FAILS(neteq_engine_poll_nack(engine, 0, NULL, sizeof nack), pointer, "out");
  FAILS(neteq_engine_poll_event(engine, &event, 0), length, "out");
  FAILS(neteq_engine_stat(engine, "mos", &value), argument, "mos");
  FAILS(neteq_engine_stat(engine, "jitter", NULL), pointer, "out");
  assert(neteq_stat_name((size_t)-1) == NULL);
  assert(stat_of(engine, "packets-invalid") == 0);
  neteq_engine_free(engine);
}

int main(void) {
  payloads_without_numbers_play_to_the_end();
  a_nack_repairs_a_loss_and_flush_drops_the_rest();
  events_fit_the_struct_of_a_newer_header();
  wrong_arguments_give_a_code_and_a_message();
  return 0;
}
