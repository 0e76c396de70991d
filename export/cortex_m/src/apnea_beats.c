#include "apnea_beats.h"

#include <string.h>

/* In samples. */
#define BAND_DELAY 4
#define ENVELOPE_DELAY 4
#define REFRACTORY 20
#define HALF_QRS 5
#define SUM_BLOCK 64

/* The level is the height of the context's fifth tallest peak. That is a beat down to 30 a minute,
 * and up to four artefacts do not raise it. A weak peak counts only where a beat is overdue. */
#define LEVEL_RANK 5
#define STRONG 0.4f
#define WEAK 0.2f

#define COMPANION APNEA_MS(360) /* a P or T wave's reach, as in Pan and Tompkins (1985) */
#define ODDER 0.25f             /* a difference in `oddness` that noise seldom gives two beats */
#define CONTRAST 2.5f           /* peak over mean energy: at most 2 for a sine wave */
#define ALIKE 0.85f             /* correlation of two beats */
#define FIRM_LEAN 6.0f          /* within this, R and S are of a size and the choice stands */

#define BAND(beats, sample) ((beats)->band[(sample) % APNEA_BEATS_HISTORY])
#define PEAK(beats, position) (&(beats)->peaks[(position) % APNEA_BEATS_PEAKS])

void apnea_beats_init(apnea_beats *beats)
{
    memset(beats, 0, sizeof *beats);
    beats->settling = 2 * BAND_DELAY;
    for (int i = 0; i < 5; i++) beats->intervals[i] = APNEA_MS(1000);
}

/* The band-pass is [1 2 1] then [-1 0 0 2 0 0 -1]: 9 to 21 Hz, with zeros at 0, 33 and 50 Hz. Being
 * symmetric it keeps the R peak in place, and being finite it forgets a bad sample in 90 ms.
 * The envelope is its energy over nine samples, summed afresh: a running sum would drift. */
static void filter(apnea_beats *beats, const float *samples, float *envelope)
{
    float *smooth = beats->smooth + APNEA_BEATS_TAIL, *energy = beats->energy + APNEA_BEATS_TAIL;
    float *band = &BAND(beats, beats->sample);
    float raw1 = beats->raw[0], raw2 = beats->raw[1];
    float band1 = BAND(beats, beats->sample - 1), band2 = BAND(beats, beats->sample - 2);
    uint32_t settling = beats->settling;
    for (int i = 0; i < APNEA_BLOCK; i++) {
        float raw = samples[i];
        if (!apnea_is_sample(raw)) {
            raw = 0.0f;
            settling = 2 * BAND_DELAY + 1;
        }
        smooth[i] = (raw + raw2) + (raw1 + raw1);
        float value = (smooth[i - 3] - smooth[i]) + (smooth[i - 3] - smooth[i - 6]);
        if (settling) {
            settling--;
            value = 0.0f;
        }
        band[i] = value;
        energy[i] = value * value + band1 * band1 + band2 * band2;
        envelope[i] = energy[i] + energy[i - 3] + energy[i - 6];
        raw2 = raw1, raw1 = raw, band2 = band1, band1 = value;
    }
    beats->raw[0] = raw1, beats->raw[1] = raw2, beats->settling = settling;
    for (int i = -APNEA_BEATS_TAIL; i < 0; i++) {
        smooth[i] = smooth[i + APNEA_BLOCK];
        energy[i] = energy[i + APNEA_BLOCK];
    }
}

/* The vertex of the parabola through sample `n` and its neighbours, in ticks of the band. */
static apnea_ticks vertex(const apnea_beats *beats, uint32_t n)
{
    const float before = BAND(beats, n - 1), at = BAND(beats, n), after = BAND(beats, n + 1);
    const float bend = (at - before) + (at - after), tilt = after - before;
    const float shift = fabsf(tilt) < fabsf(bend) ? 0.5f * tilt / bend : 0.0f;
    return n * APNEA_TICKS_PER_SAMPLE + (apnea_ticks)(int32_t)(shift * APNEA_TICKS_PER_SAMPLE);
}

/* Sampled in step with `centre`, so that equal beats match wherever the samples fell on them. */
static void copy_shape(const apnea_beats *beats, apnea_ticks centre, apnea_peak *peak)
{
    const uint32_t first = centre / APNEA_TICKS_PER_SAMPLE - APNEA_BEATS_SHAPE / 2;
    const float part = (float)(centre % APNEA_TICKS_PER_SAMPLE) / APNEA_TICKS_PER_SAMPLE;
    const float scale = 127.0f / peak->height;
    float left = BAND(beats, first);
    for (uint32_t i = 0; i < APNEA_BEATS_SHAPE; i++) {
        const float right = BAND(beats, first + i + 1);
        const float value = scale * (left + part * (right - left));
        peak->shape[i] = (int8_t)(fabsf(value) < 127.0f ? value : copysignf(127.0f, value));
        left = right;
    }
}

static void record_peak(apnea_beats *beats, float energy, uint32_t sample)
{
    const uint32_t centre = sample - ENVELOPE_DELAY;
    uint32_t crest = centre, trough = centre;
    for (uint32_t n = centre - HALF_QRS; n != centre + HALF_QRS + 1; n++) {
        if (BAND(beats, n) > BAND(beats, crest)) crest = n;
        if (BAND(beats, n) < BAND(beats, trough)) trough = n;
    }
    const float up = fabsf(BAND(beats, crest)), down = fabsf(BAND(beats, trough));
    const apnea_ticks top = vertex(beats, crest), bottom = vertex(beats, trough);
    const float summed = (float)(SUM_BLOCK + beats->sample % SUM_BLOCK + APNEA_BLOCK);

    apnea_peak *peak = PEAK(beats, beats->newest++);
    peak->time = top - BAND_DELAY * APNEA_TICKS_PER_SAMPLE;
    peak->trough_offset = (int16_t)apnea_elapsed(top, bottom);
    peak->height = sqrtf(energy);
    peak->lean = (int8_t)(127.0f * (up - down) / (up + down));
    peak->stands_out =
        energy * summed > CONTRAST * (beats->envelope_sums[0] + beats->envelope_sums[1]);
    copy_shape(beats, beats->inverted ? bottom : top, peak);
}

/* A peak is a crest of the envelope that nothing tops within the refractory period. That is longer
 * than a block, so a block ends one peak at most. */
void apnea_beats_push(apnea_beats *beats, const float samples[APNEA_BLOCK])
{
    float envelope[APNEA_BLOCK];
    filter(beats, samples, envelope);

    float previous = beats->envelope, highest = beats->highest, sum = 0.0f, ended = 0.0f;
    uint32_t n = beats->sample, highest_at = beats->highest_sample, ended_at = 0;
    for (int i = 0; i < APNEA_BLOCK; i++, n++) {
        if (envelope[i] > highest && envelope[i] > previous) {
            highest = envelope[i], highest_at = n;
        } else if (n == highest_at + REFRACTORY) {
            ended = highest, ended_at = highest_at;
            highest = 0.0f;
        }
        previous = envelope[i];
        sum += previous;
    }
    beats->envelope = previous, beats->highest = highest, beats->highest_sample = highest_at;

    if (beats->sample % SUM_BLOCK == 0) {
        beats->envelope_sums[1] = beats->envelope_sums[0];
        beats->envelope_sums[0] = 0.0f;
    }
    beats->envelope_sums[0] += sum;
    if (ended > 0.0f) record_peak(beats, ended, ended_at);
    beats->sample = n;
}

static float level(const apnea_beats *beats)
{
    float tallest[LEVEL_RANK] = {0.0f};
    for (uint32_t i = beats->oldest; i != beats->newest; i++) {
        const float height = PEAK(beats, i)->height;
        int place = LEVEL_RANK - 1;
        if (height <= tallest[place]) continue;
        for (; place > 0 && tallest[place - 1] < height; place--)
            tallest[place] = tallest[place - 1];
        tallest[place] = height;
    }
    return tallest[LEVEL_RANK - 1];
}

/* From 0, for the usual QRS complex in shape and size, to 1. */
static float oddness(const apnea_beats *beats, const apnea_peak *peak)
{
    float difference = 0.0f, total = 0.0f;
    for (int i = APNEA_BEATS_SHAPE / 2 - HALF_QRS; i <= APNEA_BEATS_SHAPE / 2 + HALF_QRS; i++) {
        const float own = peak->shape[i] * peak->height, usual = beats->usual_shape[i];
        difference += fabsf(own - usual);
        total += fabsf(own) + fabsf(usual);
    }
    return total > 0.0f ? difference / total : 1.0f;
}

/* Whether `peak` is the P or T wave of `other`, rather than a beat beside a larger artefact. */
static bool is_companion(const apnea_beats *beats, const apnea_peak *peak, const apnea_peak *other,
                         int32_t distance)
{
    return distance < COMPANION && peak->height < 0.5f * other->height &&
           oddness(beats, peak) > oddness(beats, other);
}

/* Whether a taller peak, before the strong one at `end`, could be this same beat. */
static bool has_rival(const apnea_beats *beats, uint32_t position, uint32_t end, int32_t within)
{
    const apnea_peak *peak = PEAK(beats, position);
    for (uint32_t i = position + 1; i != end; i++) {
        if (apnea_elapsed(peak->time, PEAK(beats, i)->time) > within) break;
        if (PEAK(beats, i)->height > peak->height) return true;
    }
    return false;
}

static bool is_beat(const apnea_beats *beats, uint32_t position)
{
    const apnea_peak *peak = PEAK(beats, position), *last = &beats->recent[0];
    const float usual_height = level(beats), strong = STRONG * usual_height;
    if (peak->height < WEAK * usual_height) return false;

    uint32_t ahead = position + 1;
    while (ahead != beats->newest && PEAK(beats, ahead)->height < strong) ahead++;
    const apnea_peak *next = ahead == beats->newest ? NULL : PEAK(beats, ahead);
    const int32_t until = next ? apnea_elapsed(peak->time, next->time) : APNEA_BEATS_CONTEXT;
    if (next && is_companion(beats, peak, next, until)) return false;
    if (!beats->has_last) return peak->height >= strong;

    const int32_t since = apnea_elapsed(last->time, peak->time);
    const int32_t usual = apnea_median_of_five(beats->intervals);
    if (is_companion(beats, peak, last, since)) return false;
    if (peak->height >= strong) {
        /* A peak that splits one usual interval must look the part. Timing alone never rejects
         * one, or the detector could lock on to every second beat. */
        const bool splits = next && 5 * (since + until) < 7 * usual;
        return !splits || oddness(beats, peak) < oddness(beats, next) + ODDER;
    }
    const bool overdue = 2 * (since + until) > 3 * usual && 2 * since > usual;
    const int32_t room = until - COMPANION, same_place = 2 * usual / 3;
    return overdue && since > COMPANION && room > 0 &&
           !has_rival(beats, position, ahead, room < same_place ? room : same_place);
}

static int32_t dot(const int8_t *a, const int8_t *b)
{
    int32_t sum = 0;
    for (int i = 0; i < APNEA_BEATS_SHAPE; i++) sum += a[i] * b[i];
    return sum;
}

/* Any of the last three will do, which allows for ectopic beats. */
static bool is_like_recent(const apnea_beats *beats, const apnea_peak *peak)
{
    const float needed = ALIKE * ALIKE * (float)dot(peak->shape, peak->shape);
    for (int i = 0; i < 3; i++) {
        const int8_t *other = beats->recent[i].shape;
        const float shared = (float)dot(peak->shape, other);
        if (shared * shared > needed * (float)dot(other, other)) return true;
    }
    return false;
}

/* All beats are timed at the crest, or all at the trough. Left to itself, a beat whose R and S are
 * of a size would pick either, and add their distance to two intervals. */
static void accept(apnea_beats *beats, const apnea_peak *peak, apnea_beat *beat)
{
    const float shape_rate = beats->has_last ? 1.0f / 8 : 1.0f;
    const float lean_rate = beats->has_last ? 1.0f / 32 : 1.0f;
    for (int i = 0; i < APNEA_BEATS_SHAPE; i++)
        beats->usual_shape[i] +=
            shape_rate * (peak->shape[i] * peak->height - beats->usual_shape[i]);
    beats->lean += lean_rate * (peak->lean - beats->lean);
    if (fabsf(beats->lean) > FIRM_LEAN) beats->inverted = beats->lean < 0.0f;

    beat->time = peak->time + (apnea_ticks)(beats->inverted ? peak->trough_offset : 0);
    beat->clear = peak->stands_out && is_like_recent(beats, peak);

    if (beats->has_last) {
        for (int i = 4; i > 0; i--) beats->intervals[i] = beats->intervals[i - 1];
        beats->intervals[0] = apnea_elapsed(beats->recent[0].time, peak->time);
    }
    beats->recent[2] = beats->recent[1];
    beats->recent[1] = beats->recent[0];
    beats->recent[0] = *peak;
    beats->has_last = true;
}

/* Unsigned, so that a time from before a day of flat line cannot pass for a recent one. */
static bool is_out_of_context(const apnea_peak *earlier, const apnea_peak *peak)
{
    return peak->time - earlier->time > APNEA_BEATS_CONTEXT;
}

bool apnea_beats_take(apnea_beats *beats, apnea_beat *beat)
{
    const apnea_ticks now = beats->sample * APNEA_TICKS_PER_SAMPLE;
    while (beats->undecided != beats->newest) {
        const apnea_peak *peak = PEAK(beats, beats->undecided);
        if (now - peak->time < APNEA_BEATS_CONTEXT) break;
        while (is_out_of_context(PEAK(beats, beats->oldest), peak)) beats->oldest++;
        if (is_out_of_context(&beats->recent[0], peak)) beats->has_last = false;
        if (is_beat(beats, beats->undecided++)) {
            accept(beats, peak, beat);
            return true;
        }
    }
    return false;
}
