/* The input of a waveform model, a point at a time. apnea_tf/features/wave_series.py defines it. */
#ifndef APNEA_WAVES_H
#define APNEA_WAVES_H

#include "apnea_math.h"
#include "apnea_settings.h"

#if APNEA_HAS_WAVES

#define APNEA_ECG_BANDS (APNEA_WAVE_ECG_CHANNELS - 1)

/* Lists are newest first. */
typedef struct {
    float filter[2][2];                  /* the state of two biquads */
    float total, usual;                  /* power: of this block; of the last ones */
    float logs[APNEA_WAVE_USUAL_BLOCKS]; /* of each block's power; NaN if it did not move */
    bool moved;
    uint8_t live_blocks; /* for which the last block that moved keeps the channel on */
} apnea_wave;

typedef struct {
    float total, latest, previous; /* of this point's samples; the last point */
    uint32_t count;
    apnea_wave wave;
} apnea_breath;

typedef struct {
    float previous, squares[APNEA_ECG_BANDS][APNEA_WAVE_TRIANGLE_COUNT];
    float powers[APNEA_WAVE_BEAT_POINTS], beats[APNEA_WAVE_OUTLINE_POINTS], outline;
    bool moved;
    uint8_t samples, points; /* of this point; of this block */
    apnea_wave ecg[APNEA_WAVE_ECG_CHANNELS];
#if APNEA_SENSORS
    apnea_breath breaths[APNEA_SENSORS];
#endif
} apnea_waves;

void apnea_waves_init(apnea_waves *waves);
void apnea_waves_push_breath(apnea_breath *breath, float value);

/* If the ECG sample ends a point, give true, and in `values` the ECG's channels and then each
 * sensor's. `masked` has a bit for each sensor that must not be seen. */
bool apnea_waves_push_sample(apnea_waves *waves, float sample, unsigned masked, float *values);

#endif
#endif
