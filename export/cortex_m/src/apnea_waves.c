#include "apnea_floats.h"

#include "apnea_waves.h"

#include <string.h>

#if APNEA_HAS_WAVES

#define SAMPLES APNEA_POINT_SAMPLES

APNEA_REQUIRE(the_triangle_spans_two_points, APNEA_WAVE_TRIANGLE_COUNT == 2 * SAMPLES - 1);

/* Each biquad is b0 b1 b2 1 a1 a2. The ECG's bands come first, and breathing's last. */
static const float sections[APNEA_ECG_BANDS + 1][2][6] = APNEA_WAVE_SECTIONS;

static void init_wave(apnea_wave *wave)
{
    apnea_fill(wave->logs, APNEA_WAVE_USUAL_BLOCKS, NAN);
}

void apnea_waves_init(apnea_waves *waves)
{
    memset(waves, 0, sizeof *waves);
    waves->previous = waves->outline = NAN;
    for (int i = 0; i < APNEA_WAVE_ECG_CHANNELS; i++) init_wave(&waves->ecg[i]);
#if APNEA_SENSORS
    for (int i = 0; i < APNEA_SENSORS; i++) {
        waves->breaths[i].latest = waves->breaths[i].previous = NAN;
        init_wave(&waves->breaths[i].wave);
    }
#endif
}

/* A lost value has no change. */
APNEA_NAN_SAFE
static float change_to(float *previous, float value)
{
    const float change = value - *previous;
    *previous = value;
    return isnan(change) ? 0.0f : change;
}

/* A high-pass with the zeros (1, -1, 0), then a low-pass with (1, 2, 1). Inlined, so that over a
 * point's samples the state and the constants stay in registers. */
static APNEA_INLINED float band_power(float state[2][2], int band, float x)
{
    const float *high = sections[band][0], *low = sections[band][1];
    const float in = high[0] * low[0] * x, y = in + state[0][0];
    state[0][0] = state[0][1] - in - high[4] * y;
    state[0][1] = -high[5] * y;
    const float z = y + state[1][0];
    state[1][0] = (y + y) - low[4] * z + state[1][1];
    state[1][1] = y - low[5] * z;
    return z * z;
}

APNEA_NOT_INLINED APNEA_NAN_SAFE
static void end_block(apnea_wave *wave)
{
    const bool live = wave->moved && wave->total > 0.0f;
    float newer = live ? apnea_log(wave->total / APNEA_WAVE_BLOCK_POINTS) : NAN;
    if (live)
        wave->live_blocks = APNEA_WAVE_FLAT_BLOCKS;
    else if (wave->live_blocks)
        wave->live_blocks--;
    wave->total = 0.0f, wave->moved = false;
    float sum = 0.0f, count = 0.0f;
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_WAVE_USUAL_BLOCKS; i++) {
        const float older = wave->logs[i];
        if (!isnan(newer)) sum += newer, count += 1.0f;
        wave->logs[i] = newer, newer = older;
    }
    if (count > 0.0f) wave->largest = APNEA_WAVE_LARGEST_POWER * apnea_exp(sum / count);
}

static APNEA_INLINED int8_t scaled(apnea_wave *wave, float power, bool present)
{
    wave->total += power;
    if (!present || !wave->live_blocks) return APNEA_WAVE_OFF_COUNT;
    const float share = power < wave->largest ? power / wave->largest : 1.0f;
    /* Counts from INT8_MIN, and a half, so that cutting off the fraction rounds. */
    const float span = (1.0f - APNEA_WAVE_SILENT) / APNEA_INPUT_SCALE;
    const float silent = APNEA_WAVE_SILENT / APNEA_INPUT_SCALE + APNEA_INPUT_ZERO_POINT + 128.5f;
    const int32_t count = (int32_t)(silent + span * sqrtf(sqrtf(share))) + INT8_MIN;
    if (silent >= 0.0f && silent + span < 256.0f) return (int8_t)count; /* known when compiled */
    return (int8_t)(count > INT8_MAX ? INT8_MAX : count < INT8_MIN ? INT8_MIN : count);
}

/* A band's squares under the triangle, whose older half was summed at the last point. */
static APNEA_INLINED float ecg_power(apnea_waves *waves, int band, const float *changes)
{
    static const float triangle[] = APNEA_WAVE_TRIANGLE;
    float power = waves->older[band], older = 0.0f;
    APNEA_UNROLLED
    for (int i = 0; i < SAMPLES; i++) {
        const float square = band_power(waves->ecg[band].filter, band, changes[i]);
        power += triangle[SAMPLES - 1 - i] * square;
        if (i) older += triangle[2 * SAMPLES - 1 - i] * square;
    }
    waves->older[band] = older;
    return power;
}

/* The size of the largest recent beat. It is sought again only when it grows too old. */
APNEA_NAN_SAFE
static float outline(apnea_waves *waves, float qrs_power)
{
    float beat = 0.0f;
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_WAVE_BEAT_POINTS; i++) {
        const float older = waves->powers[i];
        beat += waves->powers[i] = qrs_power;
        qrs_power = older;
    }
    const int place = waves->newest + 1 < APNEA_WAVE_OUTLINE_POINTS ? waves->newest + 1 : 0;
    int largest = waves->largest;
    waves->beats[waves->newest = (uint8_t)place] = beat;
    if (largest == place) {
        APNEA_UNROLLED
        for (int i = 0; i < APNEA_WAVE_OUTLINE_POINTS; i++)
            if (waves->beats[i] > waves->beats[largest]) largest = i;
    }
    if (beat >= waves->beats[largest]) largest = place;
    return sqrtf(waves->beats[waves->largest = (uint8_t)largest]);
}

#if APNEA_SENSORS

static APNEA_INLINED int8_t breath_point(apnea_breath *breath)
{
    float mean = breath->latest;
    if (breath->count > 1) {
        mean += breath->total / (float)breath->count;
        breath->total = 0.0f;
    }
    breath->count = 0;
    if (breath->masked) mean = NAN;
    const float change = change_to(&breath->previous, mean);
    const float power = band_power(breath->wave.filter, APNEA_ECG_BANDS, change);
    if (change != 0.0f) breath->wave.moved = true;
    return scaled(&breath->wave, power, !isnan(mean));
}

#endif

APNEA_NAN_SAFE
void apnea_waves_point(apnea_waves *waves, const float *samples, int8_t *point)
{
    float changes[SAMPLES], previous = waves->previous, travel = 0.0f;
    APNEA_UNROLLED
    for (int i = 0; i < SAMPLES; i++) {
        travel += fabsf(changes[i] = samples[i] - previous);
        previous = samples[i];
    }
    bool present = true;
    if (apnea_is_sample(fabsf(previous) + travel)) {
        waves->previous = previous;
    } else { /* some sample is lost */
        travel = 0.0f;
        APNEA_UNROLLED
        for (int i = 0; i < SAMPLES; i++) {
            present = apnea_is_sample(samples[i]);
            travel += fabsf(changes[i] = change_to(&waves->previous, present ? samples[i] : NAN));
        }
    }
    if (travel != 0.0f)
        for (int i = 0; i < APNEA_WAVE_ECG_CHANNELS; i++) waves->ecg[i].moved = true;

    float powers[APNEA_WAVE_ECG_CHANNELS];
    APNEA_UNROLLED
    for (int band = 0; band < APNEA_ECG_BANDS; band++)
        powers[band] = ecg_power(waves, band, changes);
    powers[APNEA_ECG_BANDS] = band_power(waves->ecg[APNEA_ECG_BANDS].filter, APNEA_ECG_BANDS,
                                         change_to(&waves->outline, outline(waves, powers[0])));
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_WAVE_ECG_CHANNELS; i++)
        point[i] = scaled(&waves->ecg[i], powers[i], present);
#if APNEA_SENSORS
    static const int8_t places[] = APNEA_WAVE_PLACES;
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_CHANNELS - APNEA_WAVE_ECG_CHANNELS; i++)
        point[APNEA_WAVE_ECG_CHANNELS + i] =
            places[i] < 0 ? APNEA_WAVE_OFF_COUNT : breath_point(&waves->breaths[places[i]]);
#endif

    if (++waves->points < APNEA_WAVE_BLOCK_POINTS) return;
    waves->points = 0;
    for (int i = 0; i < APNEA_WAVE_ECG_CHANNELS; i++) end_block(&waves->ecg[i]);
#if APNEA_SENSORS
    for (int i = 0; i < APNEA_SENSORS; i++) end_block(&waves->breaths[i].wave);
#endif
}

#endif
