/* The input of a waveform model, a point at a time. apnea_tf/features/wave_series.py defines it. */
#ifndef APNEA_WAVES_H
#define APNEA_WAVES_H

#include "apnea_math.h"
#include "apnea_settings.h"

#if APNEA_HAS_WAVES

#define APNEA_ECG_BANDS (APNEA_WAVE_ECG_CHANNELS - 1)
#define APNEA_POINT_SAMPLES (APNEA_WAVE_ECG_FS / APNEA_WAVE_FS)

/* Lists are newest first. */
typedef struct {
    float filter[2][2];                  /* the state of two biquads */
    float total, largest;                /* power: of this block; that fills the scale */
    float logs[APNEA_WAVE_USUAL_BLOCKS]; /* of each block's power; NaN if it did not move */
    bool moved;
    uint8_t live_blocks; /* for which the last block that moved keeps the channel on */
} apnea_wave;

typedef struct {
    float total, latest, previous; /* of this point's samples; the last point */
    uint32_t count;
    bool masked; /* the model must not see it */
    apnea_wave wave;
} apnea_breath;

typedef struct {
    float previous, older[APNEA_ECG_BANDS]; /* a sample; the past's share of the next powers */
    float powers[APNEA_WAVE_BEAT_POINTS], outline;
    float beats[APNEA_WAVE_OUTLINE_POINTS]; /* a ring */
    uint8_t newest, largest;                /* places in it */
    uint8_t points;                         /* of this block */
    apnea_wave ecg[APNEA_WAVE_ECG_CHANNELS];
#if APNEA_SENSORS
    apnea_breath breaths[APNEA_SENSORS];
#endif
} apnea_waves;

void apnea_waves_init(apnea_waves *waves);

/* A sample, or NaN. They are summed as distances from the newest, so that a frozen sensor stays
 * flat. */
static inline void apnea_waves_push_breath(apnea_breath *breath, float value)
{
    if (breath->count) breath->total += (float)breath->count * (breath->latest - value);
    breath->count++;
    breath->latest = value;
}

/* The model's next input, from a point's ECG samples. */
void apnea_waves_point(apnea_waves *waves, const float *samples, int8_t *point);

#endif
#endif
