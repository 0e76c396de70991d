/* Which minutes are fit to score, by the rules of apnea_tf/signals/quality.py. */
#ifndef APNEA_QUALITY_H
#define APNEA_QUALITY_H

#include "apnea_beats.h"
#include "apnea_settings.h"

#define APNEA_PATTERN_BEATS APNEA_INTERVALS_PATTERN_BEATS

typedef enum {
    APNEA_USABLE,
    APNEA_NO_SIGNAL,
    APNEA_FLAT,
    APNEA_CLIPPED,
    APNEA_NOISE,
    APNEA_IMPLAUSIBLE_BEATS
} apnea_fault;

/* Counts over one minute's samples. */
typedef struct {
    float previous, lowest, highest;
    int32_t samples, missing, flat, run, on_lowest, on_highest;
} apnea_waveform;

typedef struct {
    apnea_waveform current, ended; /* the beats of `ended` are still coming in */

    bool has_last;
    apnea_ticks last_beat;
    int32_t intervals[APNEA_PATTERN_BEATS]; /* newest first; 0 for an implausible one */
    int32_t covered, beats, clear, steady[APNEA_PATTERN_BEATS];
} apnea_quality;

void apnea_quality_init(apnea_quality *quality);
void apnea_quality_samples(apnea_quality *quality, const float samples[APNEA_BLOCK]);

/* Count a beat of the minute that began at `start`. */
void apnea_quality_beat(apnea_quality *quality, apnea_ticks start, apnea_beat beat);

/* Judge the minute that ended at `end`, and start the next. There was no beat from `end` until
 * `next`, which is either a beat or over APNEA_SLOWEST_TICKS later. */
apnea_fault apnea_quality_judge(apnea_quality *quality, apnea_ticks end, apnea_ticks next);

/* Whether the minutes are judged on an ECG, and not on beats alone. */
static inline bool apnea_quality_has_waveform(const apnea_quality *quality)
{
    return APNEA_HAS_ECG && quality->ended.samples != 0;
}

#endif
