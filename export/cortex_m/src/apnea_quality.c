#include "apnea_floats.h"

#include "apnea_quality.h"

#include <string.h>

#if APNEA_HAS_BEATS

#define MINUTE_SAMPLES (60 * APNEA_SAMPLE_HZ)

APNEA_NAN_SAFE
static bool over(int32_t part, int32_t whole, float share)
{
    return (float)part > share * (float)whole;
}

APNEA_NAN_SAFE
static bool most_beats(const apnea_quality *quality, int32_t count)
{
    return (float)count >= APNEA_QUALITY_LEAST_SHARE * (float)quality->beats;
}

void apnea_quality_init(apnea_quality *quality)
{
    memset(quality, 0, sizeof *quality);
}

APNEA_NAN_SAFE
static void count_sample(apnea_waveform *minute, float sample)
{
    if (!apnea_is_sample(sample)) {
        minute->missing++;
        return;
    }
    if (!minute->run) minute->lowest = minute->highest = minute->previous = sample;
    if (sample != minute->previous) {
        minute->previous = sample;
        minute->run = 1;
    } else if (++minute->run >= APNEA_FLAT_SAMPLES) {
        minute->flat += minute->run == APNEA_FLAT_SAMPLES ? APNEA_FLAT_SAMPLES : 1;
    }
    if (sample <= minute->lowest) {
        minute->on_lowest = sample < minute->lowest ? 1 : minute->on_lowest + 1;
        minute->lowest = sample;
    }
    if (sample >= minute->highest) {
        minute->on_highest = sample > minute->highest ? 1 : minute->on_highest + 1;
        minute->highest = sample;
    }
}

APNEA_NAN_SAFE
void apnea_quality_samples(apnea_quality *quality, const float samples[APNEA_BLOCK])
{
    apnea_waveform *minute = &quality->current;
    /* The usual block lies between the rails, and is over before a flat line could be complete.
     * It counts towards nothing. */
    const float lowest = minute->lowest, highest = minute->highest;
    bool usual = minute->run + APNEA_BLOCK < APNEA_FLAT_SAMPLES;
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_BLOCK; i++)
        usual = usual && samples[i] > lowest && samples[i] < highest;
    if (usual) {
        const float last = samples[APNEA_BLOCK - 1];
        int run = 1;
        while (run < APNEA_BLOCK && samples[APNEA_BLOCK - 1 - run] == last) run++;
        minute->run = run + (run == APNEA_BLOCK && last == minute->previous ? minute->run : 0);
        minute->previous = last;
    } else {
        for (int i = 0; i < APNEA_BLOCK; i++) count_sample(minute, samples[i]);
    }
    minute->samples += APNEA_BLOCK;
    if (minute->samples == MINUTE_SAMPLES) {
        quality->ended = *minute;
        memset(minute, 0, sizeof *minute);
    }
}

/* The interval from the last beat to `time`, or 0 if no heart would leave it. */
static int32_t plausible_interval(const apnea_quality *quality, apnea_ticks time)
{
    const int32_t interval = quality->has_last ? apnea_elapsed(quality->last_beat, time) : 0;
    return interval >= APNEA_FASTEST_TICKS && interval <= APNEA_SLOWEST_TICKS ? interval : 0;
}

APNEA_NAN_SAFE
void apnea_quality_beat(apnea_quality *quality, apnea_ticks start, apnea_beat beat)
{
    const int32_t interval = plausible_interval(quality, beat.time);
    const int32_t into_minute = apnea_elapsed(start, beat.time);
    quality->covered += interval < into_minute ? interval : into_minute;
    quality->beats++;
    quality->clear += beat.clear;
    for (int lag = APNEA_PATTERN_BEATS - 1; lag >= 0; lag--) {
        const float own = (float)interval, earlier = (float)quality->intervals[lag];
        quality->steady[lag] +=
            own < APNEA_STEADY_RATIO * earlier && earlier < APNEA_STEADY_RATIO * own;
        quality->intervals[lag] = lag ? quality->intervals[lag - 1] : interval;
    }
    quality->last_beat = beat.time;
    quality->has_last = true;
}

/* Apnea's swings are smooth, and those of breathing and bigeminy repeat. Chance does neither. */
static bool has_pattern(const apnea_quality *quality)
{
    for (int lag = 0; lag < APNEA_PATTERN_BEATS; lag++)
        if (most_beats(quality, quality->steady[lag])) return true;
    return false;
}

static apnea_fault waveform_fault(const apnea_waveform *minute, bool has_beats)
{
    const int32_t lost = minute->missing + minute->flat, present = MINUTE_SAMPLES - minute->missing;
    if (over(has_beats ? lost : 2 * lost, MINUTE_SAMPLES, APNEA_QUALITY_MOST_LOST))
        return minute->missing > minute->flat ? APNEA_NO_SIGNAL : APNEA_FLAT;
    /* A signal that rests on one rail can still show every beat. */
    const bool on_both = over(minute->on_lowest, present, APNEA_QUALITY_ON_EACH_RAIL) &&
                         over(minute->on_highest, present, APNEA_QUALITY_ON_EACH_RAIL);
    if (over(minute->on_lowest + minute->on_highest, present, APNEA_QUALITY_MOST_CLIPPED) &&
        (on_both || !has_beats))
        return APNEA_CLIPPED;
    return APNEA_USABLE;
}

static apnea_fault minute_fault(const apnea_quality *quality)
{
    const int32_t uncovered = APNEA_TICKS_PER_MINUTE - quality->covered;
    const bool enough = !over(uncovered, APNEA_TICKS_PER_MINUTE, APNEA_QUALITY_MOST_LOST);
    apnea_fault fault = enough && has_pattern(quality) ? APNEA_USABLE : APNEA_IMPLAUSIBLE_BEATS;
    if (!apnea_quality_has_waveform(quality)) return quality->covered ? fault : APNEA_NO_SIGNAL;
    if (!enough || !most_beats(quality, quality->clear)) fault = APNEA_NOISE;
    const apnea_fault of_waveform = waveform_fault(&quality->ended, fault == APNEA_USABLE);
    return of_waveform == APNEA_USABLE ? fault : of_waveform;
}

APNEA_SMALL
apnea_fault apnea_quality_judge(apnea_quality *quality, apnea_ticks end, apnea_ticks next)
{
    if (plausible_interval(quality, next))
        quality->covered += apnea_elapsed(quality->last_beat, end);
    const apnea_fault fault = minute_fault(quality);
    /* Forgotten while its age is still known: the clock may wrap before the next beat. */
    if (!quality->beats) quality->has_last = false;
    quality->covered = quality->beats = quality->clear = 0;
    memset(quality->steady, 0, sizeof quality->steady);
    return fault;
}

#endif
