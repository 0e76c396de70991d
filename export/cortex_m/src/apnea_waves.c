#include "apnea_waves.h"

#include <string.h>

#if APNEA_HAS_WAVES

#define TRIANGLE APNEA_WAVE_TRIANGLE_COUNT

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
static float change_to(float *previous, float value)
{
    const float change = value - *previous;
    *previous = value;
    return isnan(change) ? 0.0f : change;
}

static float band_power(apnea_wave *wave, int band, float x)
{
    for (int i = 0; i < 2; i++) {
        const float *section = sections[band][i];
        float *state = wave->filter[i];
        const float y = section[0] * x + state[0];
        state[0] = section[1] * x - section[4] * y + state[1];
        state[1] = section[2] * x - section[5] * y;
        x = y;
    }
    return x * x;
}

static void end_block(apnea_wave *wave)
{
    const bool live = wave->moved && wave->total > 0.0f;
    apnea_shift_in(wave->logs, APNEA_WAVE_USUAL_BLOCKS,
                   live ? apnea_log(wave->total / APNEA_WAVE_BLOCK_POINTS) : NAN);
    if (live)
        wave->live_blocks = APNEA_WAVE_FLAT_BLOCKS;
    else if (wave->live_blocks)
        wave->live_blocks--;
    wave->total = 0.0f, wave->moved = false;
    float sum = 0.0f, count = 0.0f;
    for (int i = 0; i < APNEA_WAVE_USUAL_BLOCKS; i++)
        if (!isnan(wave->logs[i])) sum += wave->logs[i], count += 1.0f;
    if (count > 0.0f) wave->usual = apnea_exp(sum / count);
}

static float scaled(apnea_wave *wave, float power, bool moved, bool present, bool ends_block)
{
    float value = APNEA_WAVE_OFF;
    if (present && wave->live_blocks) {
        const float share = apnea_clip(power / wave->usual / APNEA_WAVE_LARGEST_POWER, 0.0f, 1.0f);
        value = APNEA_WAVE_SILENT + (1.0f - APNEA_WAVE_SILENT) * sqrtf(sqrtf(share));
    }
    wave->total += power;
    wave->moved = wave->moved || moved;
    if (ends_block) end_block(wave);
    return value;
}

/* The size of the largest recent beat. */
static float outline(apnea_waves *waves, float qrs_power)
{
    float beat = 0.0f, largest = 0.0f;
    apnea_shift_in(waves->powers, APNEA_WAVE_BEAT_POINTS, qrs_power);
    for (int i = 0; i < APNEA_WAVE_BEAT_POINTS; i++) beat += waves->powers[i];
    apnea_shift_in(waves->beats, APNEA_WAVE_OUTLINE_POINTS, beat);
    for (int i = 0; i < APNEA_WAVE_OUTLINE_POINTS; i++)
        if (waves->beats[i] > largest) largest = waves->beats[i];
    return sqrtf(largest);
}

#if APNEA_SENSORS

/* The samples are summed as distances from the newest, so that a frozen sensor stays flat. */
void apnea_waves_push_breath(apnea_breath *breath, float value)
{
    if (!apnea_is_sample(value)) value = NAN;
    if (breath->count) breath->total += (float)breath->count * (breath->latest - value);
    breath->count++;
    breath->latest = value;
}

static float breath_point(apnea_breath *breath, bool masked, bool ends_block)
{
    float mean = breath->latest;
    if (breath->count) mean += breath->total / (float)breath->count;
    if (masked) mean = NAN;
    breath->total = 0.0f, breath->count = 0;
    const float change = change_to(&breath->previous, mean);
    const float power = band_power(&breath->wave, APNEA_ECG_BANDS, change);
    return scaled(&breath->wave, power, change != 0.0f, !isnan(mean), ends_block);
}

#endif

bool apnea_waves_push_sample(apnea_waves *waves, float sample, unsigned masked, float *values)
{
    static const float triangle[TRIANGLE] = APNEA_WAVE_TRIANGLE;
    const bool present = apnea_is_sample(sample);
    const float change = change_to(&waves->previous, present ? sample : NAN);
    waves->moved = waves->moved || change != 0.0f;
    for (int band = 0; band < APNEA_ECG_BANDS; band++)
        apnea_shift_in(waves->squares[band], TRIANGLE, band_power(&waves->ecg[band], band, change));
    if (++waves->samples < APNEA_WAVE_ECG_FS / APNEA_WAVE_FS) return false;

    const bool ends_block = ++waves->points == APNEA_WAVE_BLOCK_POINTS;
    float powers[APNEA_WAVE_ECG_CHANNELS] = {0.0f};
    for (int band = 0; band < APNEA_ECG_BANDS; band++)
        for (int i = 0; i < TRIANGLE; i++) powers[band] += triangle[i] * waves->squares[band][i];
    powers[APNEA_ECG_BANDS] = band_power(&waves->ecg[APNEA_ECG_BANDS], APNEA_ECG_BANDS,
                                         change_to(&waves->outline, outline(waves, powers[0])));
    for (int i = 0; i < APNEA_WAVE_ECG_CHANNELS; i++)
        *values++ = scaled(&waves->ecg[i], powers[i], waves->moved, present, ends_block);
#if APNEA_SENSORS
    for (int i = 0; i < APNEA_SENSORS; i++)
        *values++ = breath_point(&waves->breaths[i], masked >> i & 1, ends_block);
#else
    (void)masked;
#endif
    waves->samples = 0, waves->moved = false;
    if (ends_block) waves->points = 0;
    return true;
}

#endif
