/* Plays the file "input" through the library and prints what comes out, on the host or in QEMU.
 *
 * The file's first 32-bit word names a job, and the rest is its input:
 *
 *   job      input                        prints
 *   SAMPLES  float samples                minute INDEX LABEL PROBABILITY(1/10,000) FAULT
 *   BEATS    ticks, plus SILENCE if so    the same
 *   REPEAT   a count, then a minute of    the same, for that minute played `count` times
 *            float samples
 *   PEAKS    float samples                beat TICKS
 *   SERIES   as BEATS                     point VALUE...
 *   NETWORK  int8 points                  output COUNT, after each minute
 *
 * The last three run one stage alone, to compare it with its reference. */
#include <stdio.h>
#include <stdlib.h>

#include "apnea.h"
#include "meter.h"

#define SILENCE 0x80000000u
#define BLOCK_WORDS (60 * APNEA_SAMPLE_HZ)
/* A word of input spans a minute at most. */
#define QUEUE_MINUTES (BLOCK_WORDS + 2 * APNEA_WAITING_MINUTES)

enum { SAMPLES, BEATS, REPEAT, PEAKS, SERIES, NETWORK };

typedef union {
    float sample;
    uint32_t ticks;
} word;

static word block[BLOCK_WORDS];
static apnea_detector detector;

/* Minutes wait here, so that printing them is not measured as the library's work. */
static apnea_minute queue[QUEUE_MINUTES];
static size_t queued;

static size_t read_block(FILE *input)
{
    return fread(block, sizeof(word), BLOCK_WORDS, input);
}

static void queue_minute(void *context, const apnea_minute *minute)
{
    (void)context;
    if (queued == QUEUE_MINUTES) abort();
    queue[queued++] = *minute;
}

static void print_minutes(void)
{
    for (const apnea_minute *minute = queue; minute != queue + queued; minute++) {
        const int probability = minute->label == '?' ? 0 : (int)(minute->probability * 1e4f + 0.5f);
        printf("minute %lu %c %d %d\n", (unsigned long)minute->index, minute->label, probability,
               (int)minute->fault);
    }
    queued = 0;
    fflush(stdout);
}

static float minutes_drawn(void)
{
    const apnea_frontend *frontend = &detector.frontend;
    return (float)frontend->drawn + (float)frontend->drawn_points / APNEA_POINTS_PER_MINUTE;
}

/* Starting happens once and is not counted. Finishing runs the network over the signal's last
 * minutes and then over padding, and only the signal's share is counted. */
static void play_minutes(FILE *input, bool has_samples)
{
    meter_start();
    apnea_init(&detector, queue_minute, NULL);
    meter_stop();
    for (size_t count; (count = read_block(input)) > 0;) {
        meter_start();
        if (has_samples) {
            for (size_t i = 0; i < count; i++) apnea_push_sample(&detector, block[i].sample);
        } else {
            for (size_t i = 0; i < count; i++) {
                if (block[i].ticks & SILENCE)
                    apnea_push_silence(&detector, block[i].ticks - SILENCE);
                else
                    apnea_push_beat(&detector, block[i].ticks);
            }
        }
        meter_stop();
        meter_count(1.0f);
        print_minutes();
    }
    const float before = minutes_drawn();
    meter_start();
    apnea_finish(&detector);
    meter_stop();
    const float owed = (float)detector.frontend.whole_minutes - before;
    if (owed > 0.0f) meter_count(owed / (minutes_drawn() - before));
    print_minutes();
    printf("state_bytes %lu\n", (unsigned long)sizeof detector);
    printf("delay_s %d\n", APNEA_DELAY_S);
    meter_report();
}

/* The counts of samples and peaks take over a year to wrap, so they start near their ends. */
static void play_repeatedly(FILE *input)
{
    uint32_t minutes;
    if (fread(&minutes, sizeof minutes, 1, input) != 1 || read_block(input) != BLOCK_WORDS) abort();
    apnea_init(&detector, queue_minute, NULL);
    apnea_beats *beats = &detector.frontend.beats;
    beats->sample = 0u - (1u << 24); /* a whole turn of the clock, so still time 0 */
    beats->oldest = beats->undecided = beats->newest = 0u - 10000u;
    while (minutes--) {
        for (size_t i = 0; i < BLOCK_WORDS; i++) apnea_push_sample(&detector, block[i].sample);
        print_minutes();
    }
}

static void play_peaks(FILE *input)
{
    apnea_beats *beats = &detector.frontend.beats;
    apnea_beats_init(beats);
    for (int draining = 0; draining < APNEA_BEATS_DRAINING_BLOCKS;) {
        float samples[APNEA_BLOCK];
        size_t count = fread(samples, sizeof *samples, APNEA_BLOCK, input);
        draining += count < APNEA_BLOCK;
        while (count < APNEA_BLOCK) samples[count++] = NAN;
        apnea_beats_push(beats, samples);
        for (apnea_beat beat; apnea_beats_take(beats, &beat);)
            printf("beat %lu\n", (unsigned long)beat.time);
    }
}

static void print_point(void *context, const int8_t *point)
{
    (void)context;
    printf("point");
    for (int channel = 0; channel < APNEA_CHANNELS; channel++) printf(" %d", point[channel]);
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
    for (size_t count; (count = read_block(input)) > 0;) {
        for (size_t i = 0; i < count; i++) {
            if (block[i].ticks & SILENCE)
                apnea_frontend_push_silence(frontend, block[i].ticks - SILENCE);
            else
                apnea_frontend_push_beat(frontend, block[i].ticks);
        }
    }
    apnea_frontend_finish(frontend);
}

static void play_network(FILE *input)
{
    apnea_network *network = &detector.network;
    apnea_network_init(network);
    for (int8_t point[APNEA_CHANNELS]; fread(point, sizeof point, 1, input) == 1;) {
        apnea_network_push(network, point);
        if (network->phase == 0) printf("output %d\n", apnea_network_output(network));
    }
}

int main(void)
{
    uint32_t job;
    FILE *input = fopen("input", "rb");
    if (!input || fread(&job, sizeof job, 1, input) != 1 || job > NETWORK) {
        fputs("no job in the file \"input\"\n", stderr);
        return EXIT_FAILURE;
    }
    if (job == REPEAT)
        play_repeatedly(input);
    else if (job == PEAKS)
        play_peaks(input);
    else if (job == SERIES)
        play_series(input);
    else if (job == NETWORK)
        play_network(input);
    else
        play_minutes(input, job == SAMPLES);
    return fclose(input) ? EXIT_FAILURE : EXIT_SUCCESS;
}
