/* Plays the file "input" through the library and prints what comes out, on the host or in QEMU.
 *
 * The file's first 32-bit word names a job, the second is the job's argument, and the rest is its
 * input. Events come in runs, each after its count. An empty run marks the end of a minute.
 *
 *   job      argument  input           prints
 *   MINUTES  1 if the  events          minute INDEX LABEL PROBABILITY(1/10,000) FAULT SOURCES HEART
 *            airflow is pressure       event START DURATION KIND TYPE DROP LOWEST
 *                                      summary COUNT..., at the end
 *                                      outputs COUNT..., of each network, before each minute
 *                                      instructions COUNT, after each minute of input
 *   REPEAT   a count   events          the same, for that input played `count` times and not ended
 *   PEAKS              float samples   beat TICKS
 *   SERIES             events          point VALUE...
 *   NETWORK  its place int8 points     output COUNT, after each minute
 *
 * The last three run one stage alone, to compare it with its reference. */
#include <stdio.h>
#include <stdlib.h>

#include "apnea.h"
#include "meter.h"

#define LONGEST_RUN 8192

enum { MINUTES, REPEAT, PEAKS, SERIES, NETWORK };
enum { SAMPLE, BEAT, SILENCE, FIRST_SENSOR, END = 255 };

typedef struct {
    uint32_t kind;
    union {
        float value;
        uint32_t ticks;
    } of;
} event;

static event events[LONGEST_RUN + 1];
static apnea_detector detector;

/* Minutes wait here, so that printing them is not measured as the library's work. */
static struct {
    apnea_minute minute;
    apnea_evidence evidence;
} queue[APNEA_PENDING_MINUTES];
static size_t queued;
static apnea_event found[256];
static size_t found_count;

static bool read_run(FILE *input, uint32_t *count)
{
    if (fread(count, sizeof *count, 1, input) != 1) return false;
    if (*count > LONGEST_RUN || fread(events, sizeof *events, *count, input) != *count) abort();
    return true;
}

static void queue_minute(void *context, const apnea_minute *minute)
{
    (void)context;
    if (queued == APNEA_PENDING_MINUTES) abort();
    queue[queued].minute = *minute;
    queue[queued++].evidence = detector.pending[minute->index % APNEA_PENDING_MINUTES];
}

static void queue_event(void *context, const apnea_event *own)
{
    (void)context;
    if (found_count == sizeof found / sizeof *found) abort();
    found[found_count++] = *own;
}

static void print_summary(void)
{
    apnea_summary s;
    apnea_summarize(&detector, &s);
    const uint32_t mean = s.spo2_s ? (uint32_t)(100.0f * s.mean_spo2 + 0.5f) : 0;
    const uint32_t counts[] = {s.minutes,     s.usable_minutes, s.apnea_minutes, s.events, s.event_s,
                               s.breathing_s, s.spo2_s,         s.dips3,         s.dips4,  s.below_90_s,
                               s.below_88_s,  s.lowest_spo2,    mean};
    printf("summary");
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++)
        printf(" %lu", (unsigned long)counts[i]);
    printf("\n");
}

static void print_minutes(void)
{
    for (const apnea_event *own = found; own < found + found_count; own++)
        printf("event %lu %d %d %d %d %d\n", (unsigned long)own->start_s, own->duration_s,
               own->kind, own->type, own->spo2_drop, own->spo2_lowest);
    found_count = 0;
    for (size_t i = 0; i < queued; i++) {
        const apnea_minute *minute = &queue[i].minute;
        const int probability = minute->label == '?' ? 0 : (int)(minute->probability * 1e4f + 0.5f);
        printf("outputs");
        for (int k = 0; k < APNEA_MODELS; k++) printf(" %d", queue[i].evidence.outputs[k]);
        printf("\nminute %lu %c %d %d %d %d\n", (unsigned long)minute->index, minute->label,
               probability, (int)minute->fault, minute->sources, minute->heart_apnea);
    }
    queued = 0;
}

static void play_events(FILE *input)
{
    for (uint32_t count; read_run(input, &count); print_minutes()) {
        if (!count) {
            meter_print_instructions();
            continue;
        }
        events[count].kind = END;
        meter_start();
        for (const event *next = events;; next++) {
            for (; next->kind == SAMPLE; next++) apnea_push_sample(&detector, next->of.value);
            if (next->kind == END) break;
            if (next->kind == BEAT)
                apnea_push_beat(&detector, next->of.ticks);
            else if (next->kind == SILENCE)
                apnea_push_silence(&detector, next->of.ticks);
            else
                apnea_push_sensor(&detector, (apnea_sensor)(next->kind - FIRST_SENSOR),
                                  next->of.value);
        }
        meter_stop(true);
    }
}

/* Starting and finishing happen once, so only their stack is measured. */
static void play_minutes(FILE *input, bool pressure)
{
    meter_start();
    apnea_init(&detector, queue_minute, NULL);
    apnea_on_event(&detector, queue_event);
    if (pressure) apnea_use_nasal_pressure(&detector);
    meter_stop(false);
    play_events(input);
    meter_start();
    apnea_finish(&detector);
    meter_stop(false);
    print_minutes();
    print_summary();
    printf("state_bytes %lu\n", (unsigned long)sizeof detector);
    printf("delay_s %d\n", APNEA_DELAY_S);
    meter_print_stack();
}

static void play_repeatedly(FILE *input, uint32_t times)
{
    const long start = ftell(input);
    apnea_init(&detector, queue_minute, NULL);
#if APNEA_HAS_ECG
    /* The count of samples takes over a year to wrap, so it starts near its end. */
    detector.frontend.beats.sample = 0u - (1u << 24); /* a whole turn of the clock: still time 0 */
#endif
    while (times-- && !fseek(input, start, SEEK_SET)) play_events(input);
}

#if APNEA_HAS_ECG
static void play_peaks(FILE *input)
{
    apnea_beats *beats = &detector.frontend.beats;
    apnea_beats_init(beats);
    for (int draining = 0; draining < APNEA_BEATS_DRAINING_BLOCKS;) {
        float samples[APNEA_BLOCK];
        size_t count = fread(samples, sizeof *samples, APNEA_BLOCK, input);
        draining += count < APNEA_BLOCK;
        while (count < APNEA_BLOCK) samples[count++] = NAN;
        if (!apnea_beats_push(beats, samples)) continue;
        for (apnea_beat beat; apnea_beats_take(beats, &beat);)
            printf("beat %lu\n", (unsigned long)beat.time);
    }
}
#endif

#if APNEA_HAS_SERIES
static void print_point(void *context, const int8_t *point)
{
    (void)context;
    printf("point");
    for (int i = 0; i < APNEA_SERIES_BEAT_CHANNELS; i++) printf(" %d", point[i]);
    printf("\n");
}

static void ignore_window(void *context, uint32_t minute, apnea_fault fault)
{
    (void)context, (void)minute, (void)fault;
}

static void play_series(FILE *input)
{
    apnea_frontend *frontend = &detector.frontend;
    apnea_frontend_init(frontend, print_point, ignore_window, NULL);
    for (uint32_t count; read_run(input, &count);) {
        for (uint32_t i = 0; i < count; i++) {
            if (events[i].kind == BEAT)
                apnea_frontend_push_beat(frontend, events[i].of.ticks);
            else
                apnea_frontend_push_silence(frontend, events[i].of.ticks);
        }
    }
    apnea_frontend_finish(frontend);
}
#endif

static void play_network(FILE *input, int k)
{
    const size_t channels = apnea_rings[k + apnea_models[k].first_layer].channels;
    apnea_networks_init(&detector.networks);
    for (int8_t *point = (int8_t *)events; fread(point, channels, 1, input) == 1;)
        if (apnea_networks_push(&detector.networks, k, point))
            printf("output %d\n", apnea_networks_output(&detector.networks, k));
}

int main(void)
{
    uint32_t job[2];
    FILE *input = fopen("input", "rb");
    if (!input || fread(job, sizeof job, 1, input) != 1) job[0] = UINT32_MAX;
    if (job[0] == MINUTES) {
        play_minutes(input, job[1]);
    } else if (job[0] == REPEAT) {
        play_repeatedly(input, job[1]);
#if APNEA_HAS_ECG
    } else if (job[0] == PEAKS) {
        play_peaks(input);
#endif
#if APNEA_HAS_SERIES
    } else if (job[0] == SERIES) {
        play_series(input);
#endif
    } else if (job[0] == NETWORK && job[1] < APNEA_MODELS) {
        play_network(input, (int)job[1]);
    } else {
        fputs("no job for this build in the file \"input\"\n", stderr);
        return EXIT_FAILURE;
    }
    return fclose(input) ? EXIT_FAILURE : EXIT_SUCCESS;
}
