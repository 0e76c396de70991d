#include "apnea_floats.h"

#include "apnea_beats.h"

#include <string.h>

#include "apnea_settings.h"

#if APNEA_HAS_ECG

/* In samples, behind the ECG. */
#define TAPS APNEA_QRS_BAND_TAPS_COUNT
#define BAND_DELAY (TAPS / 2)
#define ENERGY_DELAY (BAND_DELAY + APNEA_BLOCK)

#define TENTHS (APNEA_SAMPLE_HZ / APNEA_BLOCK)
#define SHAPE APNEA_QUALITY_SHAPE
#define BAND(beats, sample) ((beats)->band[(sample) % APNEA_BAND_HISTORY])
#define ENERGY(beats, sample) ((beats)->energy[(sample) % APNEA_ENERGY_HISTORY])
#define BLOCK_TOP(beats, age) ((beats)->block_tops[((beats)->block - (age)) % APNEA_BLOCK_HISTORY])

/* In blocks: how long ago a refractory period began that has passed by now. */
#define CREST_AGE ((APNEA_BEATS_REFRACTORY + APNEA_BLOCK - 1u) / APNEA_BLOCK)

APNEA_REQUIRE(a_block_has_one_quiet_value, APNEA_BEATS_QUIET_SPACING == APNEA_BLOCK);
APNEA_REQUIRE(a_crest_tops_the_blocks_beside_it, APNEA_BEATS_REFRACTORY >= 2 * APNEA_BLOCK - 1);
APNEA_REQUIRE(a_crest_is_still_in_the_history,
              (CREST_AGE + 1) * APNEA_BLOCK + APNEA_BEATS_REFRACTORY <= APNEA_ENERGY_HISTORY &&
                  APNEA_ENERGY_HISTORY + APNEA_BLOCK + SHAPE <= APNEA_BAND_HISTORY);
APNEA_REQUIRE(seconds_are_the_longest_list,
              APNEA_BEATS_SECONDS >= TENTHS && APNEA_BEATS_SECONDS >= APNEA_BEATS_RECENT_BEATS);
APNEA_REQUIRE(repeats_fit_a_byte, APNEA_FLAT_SAMPLES <= UINT8_MAX);

enum { DROPPED, FAINT, SURE };

APNEA_SMALL
void apnea_beats_init(apnea_beats *beats)
{
    memset(beats, 0, sizeof *beats);
    beats->missing = APNEA_QRS_LONGEST_HOLD;
    beats->settling = TAPS;
    beats->tenth = TENTHS - 1;
    beats->upward = 1.0f;
    memset(beats->tops, 0xFF, sizeof beats->tops);
    memset(beats->quiets, 0xFF, sizeof beats->quiets);
    memset(beats->intervals.values, 0xFF, sizeof beats->intervals.values);
    memset(beats->leans.values, 0xFF, sizeof beats->leans.values);
}

static apnea_hump *hump_at(apnea_beats *beats, unsigned position)
{
    return &beats->humps[(beats->oldest + position) % APNEA_BEATS_HUMPS];
}

static float value_of(apnea_size size)
{
    apnea_float_bits both;
    both.bits = size;
    return both.value;
}

/* The value with `rank` others below it. Only so many of the lowest need to be kept in order. */
static uint32_t ranked(const uint32_t *values, int count, int rank)
{
    uint32_t lowest[1 + APNEA_BEATS_SECONDS], *last = lowest + 1 + rank;
    lowest[0] = 0; /* stops the insertion */
    for (uint32_t *place = last; place != lowest; place--) *place = APNEA_NO_SIZE;
    for (const uint32_t *end = values + count; values != end; values++) {
        const uint32_t value = *values;
        if (value >= *last) continue;
        uint32_t *place = last;
        for (; place[-1] > value; place--) *place = place[-1];
        *place = value;
    }
    return *last;
}

/* The lower median of those that are there, or 0. */
static uint32_t median(const uint32_t *values, int count)
{
    int there = 0;
    for (int i = 0; i < count; i++) there += values[i] != APNEA_NO_SIZE;
    return there ? ranked(values, count, (there - 1) / 2) : 0;
}

static int32_t recent_median(apnea_recent *recent, uint32_t at, int32_t newest)
{
    uint32_t time = at, value = (uint32_t)newest;
    for (int i = 0; i < APNEA_BEATS_RECENT_BEATS; i++) {
        const uint32_t older_time = recent->at[i], older = recent->values[i];
        recent->at[i] = time;
        recent->values[i] = at - time < APNEA_BEATS_RECENT ? value : APNEA_NO_SIZE;
        time = older_time, value = older;
    }
    return (int32_t)median(recent->values, APNEA_BEATS_RECENT_BEATS);
}

/* The changes of a block in or near a gap or a flat line. Return a bit for each sample at which
 * the filter holds a stale one. */
APNEA_NAN_SAFE
static unsigned careful_changes(apnea_beats *beats, const float *samples, float *changes)
{
    unsigned silent = 0;
    for (int i = 0; i < APNEA_BLOCK; i++) {
        const bool there = apnea_is_sample(samples[i]);
        const float raw = there ? samples[i] : beats->raw;
        changes[i] = raw - beats->raw;
        beats->raw = raw;
        beats->missing = (uint8_t)(there ? 0 : beats->missing + (beats->missing < UINT8_MAX));
        beats->repeated =
            (uint8_t)(changes[i] != 0.0f ? 0 : beats->repeated + (beats->repeated < UINT8_MAX));
        if (beats->missing > APNEA_QRS_LONGEST_HOLD || beats->repeated + 1 >= APNEA_FLAT_SAMPLES)
            beats->settling = TAPS + 1;
        if (beats->settling) beats->settling--, silent |= 1u << i;
    }
    return silent;
}

/* Write the block's band into the history, and its squares into `squares`. */
APNEA_NAN_SAFE
static void filter(apnea_beats *beats, const float *samples, float *squares)
{
    static const float taps[TAPS] = APNEA_QRS_BAND_TAPS; /* the second half mirrors the first */
    float all[TAPS - 1 + APNEA_BLOCK], *changes = all + TAPS - 1;
    float last = beats->raw, bound = fabsf(last);
    APNEA_UNROLLED
    for (int i = 0; i < TAPS - 1; i++) all[i] = beats->changes[i];
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_BLOCK; i++) {
        const float raw = samples[i];
        bound += fabsf(changes[i] = raw - last);
        last = raw;
    }
    unsigned silent = 0;
    if (apnea_is_sample(bound) && !beats->settling &&
        beats->repeated + APNEA_BLOCK + 1 < APNEA_FLAT_SAMPLES) {
        int repeats = 0;
        while (repeats < APNEA_BLOCK - 1 && samples[APNEA_BLOCK - 2 - repeats] == last) repeats++;
        if (repeats == APNEA_BLOCK - 1 && last == beats->raw) repeats += 1 + beats->repeated;
        beats->repeated = (uint8_t)repeats;
        beats->raw = last, beats->missing = 0;
    } else {
        float careful[APNEA_BLOCK]; /* a copy, so that `all` can stay in registers */
        silent = careful_changes(beats, samples, careful);
        APNEA_UNROLLED
        for (int i = 0; i < APNEA_BLOCK; i++) changes[i] = careful[i];
    }
    APNEA_UNROLLED
    for (int i = 0; i < TAPS - 1; i++) beats->changes[i] = all[APNEA_BLOCK + i];
    float *band = &BAND(beats, beats->sample - BAND_DELAY), *end = beats->band + APNEA_BAND_HISTORY;
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_BLOCK; i++) {
        float value = taps[0] * (changes[i] - changes[i - TAPS + 1]);
        APNEA_UNROLLED
        for (int k = 1; k < TAPS / 2; k++)
            value += taps[k] * (changes[i - k] - changes[i - TAPS + 1 + k]);
        band[i] = value;
        squares[i] = value * value;
    }
    if (silent) {
        APNEA_UNROLLED
        for (int i = 0; i < APNEA_BLOCK; i++)
            if (silent >> i & 1) band[i] = squares[i] = 0.0f;
    }
    /* Written with the ring's own index, or the compiler would link memmove for it. */
    for (int i = 0; end + i < band + APNEA_BLOCK; i++) BAND(beats, i) = end[i];
}

/* Each value becomes the sum of itself and a block's worth before it: the head of this block and
 * the tail of the last. A running sum would be as cheap, but would drift. */
static inline void smooth(float *restrict values, float *restrict tails)
{
    float own[APNEA_BLOCK], head = 0.0f, tail = 0.0f;
    APNEA_UNROLLED
    for (int i = 0; i < APNEA_BLOCK; i++) {
        own[i] = values[i];
        head = i ? head + own[i] : own[i];
        values[i] = head + tails[i];
    }
    APNEA_UNROLLED
    for (int i = APNEA_BLOCK - 1; i >= 0; i--)
        tails[i] = tail = i < APNEA_BLOCK - 1 ? tail + own[i] : own[i];
}

/* The vertex of the parabola through sample `n` and its neighbours, in ticks from sample `at`. */
APNEA_NAN_SAFE
static int16_t vertex(const apnea_beats *beats, uint32_t n, uint32_t at)
{
    const float before = BAND(beats, n - 1), middle = BAND(beats, n), after = BAND(beats, n + 1);
    const float bend = (middle - before) + (middle - after), tilt = after - before;
    const float shift = fabsf(tilt) < fabsf(bend) ? 0.5f * tilt / bend : 0.0f;
    return (int16_t)apnea_nearest(((float)(int32_t)(n - at) + shift) * APNEA_TICKS_PER_SAMPLE);
}

static apnea_ticks r_peak(const apnea_beats *beats, const apnea_hump *hump)
{
    const int32_t slide = apnea_nearest(beats->upward * (float)(hump->crest - hump->trough));
    return hump->at * APNEA_TICKS_PER_SAMPLE + (apnea_ticks)(hump->trough + slide);
}

APNEA_NAN_SAFE
static void copy_shape(const apnea_beats *beats, apnea_hump *hump)
{
    const apnea_ticks centre = r_peak(beats, hump);
    const uint32_t first = centre / APNEA_TICKS_PER_SAMPLE - SHAPE / 2;
    const float part = (float)(centre % APNEA_TICKS_PER_SAMPLE) / APNEA_TICKS_PER_SAMPLE;
    /* The height is some three times the QRS complex's largest value, so this fills an int8. */
    const float scale = 255.0f / hump->height;
    float left = BAND(beats, first);
    for (uint32_t i = 0; i < SHAPE; i++) {
        const float right = BAND(beats, first + i + 1);
        const float value = scale * (left + part * (right - left));
        hump->shape.values[i] = (int8_t)(fabsf(value) < 127.0f ? value : copysignf(127.0f, value));
        left = right;
    }
}

APNEA_NAN_SAFE
static void record_hump(apnea_beats *beats, uint32_t at)
{
    apnea_hump *hump = hump_at(beats, beats->found);
    hump->at = at;
    hump->height = sqrtf(value_of(ENERGY(beats, at)));
    hump->grade = FAINT;
    if (beats->found++) {
        apnea_hump *last = hump_at(beats, beats->found - 2u);
        if (at - last->at < APNEA_BEATS_T_WAVE) {
            if (2.0f * last->height < hump->height) last->grade = DROPPED; /* a P wave */
            if (2.0f * hump->height < last->height) hump->grade = DROPPED; /* a T wave */
        }
    }
    if (hump->grade == DROPPED) return;

    uint32_t crest = at - APNEA_BEATS_HALF_QRS, trough = crest;
    float up = BAND(beats, crest), down = up;
    for (uint32_t n = crest + 1; n != at + APNEA_BEATS_HALF_QRS + 1; n++) {
        const float value = BAND(beats, n);
        if (value > up)
            up = value, crest = n;
        else if (value < down)
            down = value, trough = n;
    }
    up = fabsf(up), down = fabsf(down);
    hump->lean = (int16_t)(up + down > 0.0f ? INT16_MAX * ((up - down) / (up + down)) : 0.0f);
    hump->crest = vertex(beats, crest, at);
    hump->trough = vertex(beats, trough, at);
    copy_shape(beats, hump);
}

/* A crest tops its own block and those beside it, which rules out most blocks at a glance. */
static void find_hump(apnea_beats *beats, uint32_t at)
{
    const apnea_size top = BLOCK_TOP(beats, CREST_AGE);
    if (top <= BLOCK_TOP(beats, CREST_AGE + 1) || top < BLOCK_TOP(beats, CREST_AGE - 1)) return;
    while (ENERGY(beats, at) != top) at++;
    for (uint32_t away = APNEA_BEATS_REFRACTORY; away > APNEA_BLOCK; away--)
        if (ENERGY(beats, at - away) >= top || ENERGY(beats, at + away) > top) return;
    record_hump(beats, at);
}

/* The second that ends at sample `end` completes the context of an earlier one: grade its humps. */
APNEA_NAN_SAFE
static void end_second(apnea_beats *beats, uint32_t end)
{
    const apnea_size top = beats->begun ? beats->top : 0;
    const apnea_size tallest = top > beats->last_top ? top : beats->last_top;
    beats->tops[beats->oldest_second] = tallest ? tallest : APNEA_NO_SIZE;
    beats->quiets[beats->oldest_second] =
        tallest ? ranked(beats->quiet, TENTHS, APNEA_BEATS_QUIET_RANK) : APNEA_NO_SIZE;
    beats->oldest_second = (uint8_t)((beats->oldest_second + 1) % APNEA_BEATS_SECONDS);
    beats->last_top = top, beats->top = 0, beats->tenth = 0, beats->begun = true;

    const float floor = sqrtf(value_of(median(beats->quiets, APNEA_BEATS_SECONDS)));
    const float level = sqrtf(value_of(median(beats->tops, APNEA_BEATS_SECONDS)));
    beats->graded_to = end - APNEA_BEATS_REACH_S * APNEA_SAMPLE_HZ;
    for (; beats->graded != beats->found; beats->graded++) {
        apnea_hump *hump = hump_at(beats, beats->graded);
        if ((int32_t)(hump->at - beats->graded_to) >= 0) break;
        const float above = hump->height - floor, range = level - floor;
        if (!(level > APNEA_BEATS_MIN_CONTRAST * floor &&
              hump->height > APNEA_BEATS_HUMP_CONTRAST * floor &&
              above > APNEA_BEATS_FAINT_SCORE * range))
            hump->grade = DROPPED;
        if (hump->grade == FAINT && above > APNEA_BEATS_SURE_SCORE * range) hump->grade = SURE;
    }
}

bool apnea_beats_push(apnea_beats *beats, const float samples[APNEA_BLOCK])
{
    float energy[APNEA_BLOCK];
    filter(beats, samples, energy);
    smooth(energy, beats->tails[0]);
    smooth(energy, beats->tails[1]);

    /* The energy trails the samples, so its tenths of a second begin within the block. */
    const uint32_t first = beats->sample - ENERGY_DELAY;
    apnea_size *sizes = &ENERGY(beats, first), *end = beats->energy + APNEA_ENERGY_HISTORY;
    apnea_size tops[2] = {0, 0};
    APNEA_UNROLLED
    for (uint32_t i = 0; i < APNEA_BLOCK; i++) {
        const apnea_float_bits size = {energy[i]};
        sizes[i] = size.bits;
        if (size.bits > tops[i >= BAND_DELAY]) tops[i >= BAND_DELAY] = size.bits;
    }
    for (int i = 0; end + i < sizes + APNEA_BLOCK; i++) ENERGY(beats, i) = end[i];
    if (tops[0] > beats->top) beats->top = tops[0];
    const bool ends_second = beats->tenth == TENTHS;
    if (ends_second) end_second(beats, first + BAND_DELAY);
    if (tops[1] > beats->top) beats->top = tops[1];
    beats->quiet[beats->tenth++] = sizes[BAND_DELAY];

    beats->block++;
    BLOCK_TOP(beats, 0u) = tops[0] > tops[1] ? tops[0] : tops[1];
    find_hump(beats, first - CREST_AGE * APNEA_BLOCK);
    beats->sample += APNEA_BLOCK;
    return ends_second;
}

/* The sure humps on either side of the one being decided. */
typedef struct {
    int32_t since, until;
    float next_height;
} neighbours;

APNEA_NAN_SAFE
static neighbours neighbours_of(apnea_beats *beats, unsigned position)
{
    const uint32_t at = hump_at(beats, position)->at, since = at - beats->intervals.at[0];
    neighbours near = {APNEA_BEATS_NEIGHBOUR, APNEA_BEATS_NEIGHBOUR, 0.0f};
    if (beats->last_height > 0.0f && since < APNEA_BEATS_NEIGHBOUR) near.since = (int32_t)since;
    while (++position < beats->graded) {
        const apnea_hump *next = hump_at(beats, position);
        if (next->at - at >= APNEA_BEATS_NEIGHBOUR) break;
        if (next->grade != SURE) continue;
        near.until = (int32_t)(next->at - at), near.next_height = next->height;
        break;
    }
    return near;
}

/* An odd hump that splits one usual interval. */
APNEA_NAN_SAFE
static bool intrudes(const apnea_beats *beats, float height, neighbours near)
{
    const float last = beats->last_height, next = near.next_height, odd = APNEA_BEATS_ODD_HEIGHT;
    return (float)(near.since + near.until) < APNEA_BEATS_SPLIT_INTERVAL * beats->usual_interval &&
           ((height > odd * last && height > odd * next) ||
            (odd * height < last && odd * height < next));
}

/* A faint hump with room in a long interval, and no taller one beside it that has room too. */
APNEA_NAN_SAFE
static bool is_due(apnea_beats *beats, unsigned position, neighbours near)
{
    const apnea_hump *hump = hump_at(beats, position);
    const float room = APNEA_BEATS_ROOM * beats->usual_interval;
    if ((float)(near.since + near.until) <= APNEA_BEATS_LONG_INTERVAL * beats->usual_interval)
        return false;
    for (unsigned i = 0; i < beats->graded; i++) {
        const apnea_hump *other = hump_at(beats, i);
        const int32_t later = (int32_t)(other->at - hump->at);
        const int32_t since = near.since + later, until = near.until - later;
        const bool fits = (float)since > room && (float)until > room &&
                          since < APNEA_BEATS_NEIGHBOUR && until < APNEA_BEATS_NEIGHBOUR;
        const bool wins = later < 0 ? other->height >= hump->height : other->height > hump->height;
        if (later ? fits && wins && other->grade == FAINT && fabsf((float)later) <= room : !fits)
            return false;
    }
    return true;
}

static bool is_beat(apnea_beats *beats, unsigned position)
{
    const apnea_hump *hump = hump_at(beats, position);
    if (hump->grade == DROPPED) return false;
    const neighbours near = neighbours_of(beats, position);
    const bool between = near.since < APNEA_BEATS_NEIGHBOUR && near.until < APNEA_BEATS_NEIGHBOUR;
    if (hump->grade == FAINT) return between && is_due(beats, position, near);
    const bool intruder = between && intrudes(beats, hump->height, near);
    beats->usual_interval = (float)recent_median(&beats->intervals, hump->at, near.since);
    beats->last_height = hump->height;
    return !intruder;
}

static float dot(const apnea_shape *a, const apnea_shape *b)
{
    int32_t sum = 0;
    for (int i = 0; i < SHAPE; i++) sum += a->values[i] * b->values[i];
    return (float)sum;
}

APNEA_NAN_SAFE
static bool has_its_like(const apnea_beats *beats, const apnea_shape *shape, float size)
{
    const float needed = APNEA_QUALITY_ALIKE * APNEA_QUALITY_ALIKE * size;
    for (int i = 0; i < APNEA_QUALITY_ALIKE_BEATS; i++) {
        const float shared = dot(shape, &beats->shapes[i]);
        if (shared * shared > needed * beats->shape_sizes[i]) return true;
    }
    return false;
}

static void accept(apnea_beats *beats, const apnea_hump *hump, apnea_beat *beat)
{
    const int32_t raised = recent_median(&beats->leans, hump->at, hump->lean + INT16_MAX);
    const float lean = (float)raised / INT16_MAX - 1.0f;
    beats->upward = apnea_clip(0.5f + lean / (2.0f * APNEA_BEATS_BALANCED), 0.0f, 1.0f);
    beat->time = r_peak(beats, hump);
    const float size = dot(&hump->shape, &hump->shape);
    beat->clear = has_its_like(beats, &hump->shape, size);
    beats->shape_sizes[beats->oldest_shape] = size;
    beats->shapes[beats->oldest_shape] = hump->shape;
    beats->oldest_shape = (uint8_t)((beats->oldest_shape + 1) % APNEA_QUALITY_ALIKE_BEATS);
}

bool apnea_beats_take(apnea_beats *beats, apnea_beat *beat)
{
    while (beats->decided != beats->graded) {
        const apnea_hump *hump = hump_at(beats, beats->decided);
        if (beats->graded_to - hump->at < APNEA_BEATS_NEIGHBOUR) break;
        if (is_beat(beats, beats->decided++)) {
            accept(beats, hump, beat);
            return true;
        }
    }
    while (beats->decided &&
           beats->graded_to - hump_at(beats, 0)->at > 3 * APNEA_BEATS_NEIGHBOUR / 2) {
        beats->oldest = (uint8_t)((beats->oldest + 1) % APNEA_BEATS_HUMPS);
        beats->decided--, beats->graded--, beats->found--;
    }
    return false;
}

#endif
