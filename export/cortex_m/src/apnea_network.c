#include "apnea_floats.h"

#include "apnea_network.h"

#include <string.h>

#include "apnea_math.h"

/* Two int16 in a word, low half first, as the Cortex-M4's SMLAD takes them. */
typedef uint32_t pair;

#if defined(__ARM_FEATURE_DSP) && defined(__thumb2__) && defined(__GNUC__)

/* Assembly, because GCC loads one word at a time. */
static inline const uint32_t *load_two(const uint32_t *from, uint32_t *first, uint32_t *second)
{
    __asm__ volatile("ldrd %0, %1, [%2], #8"
                     : "=&r"(*first), "=&r"(*second), "+r"(from)
                     :
                     : "memory");
    return from;
}

static inline int32_t dot_pair(int32_t sum, pair weights, pair values)
{
    __asm__("smlad %0, %1, %2, %0" : "+r"(sum) : "r"(weights), "r"(values));
    return sum;
}

/* Assembly, because GCC does not fold the rotation into the SXTB16 intrinsic. */
static inline int32_t dot_quad(int32_t sum, uint32_t weights, pair first, pair second)
{
    pair widened;
    __asm__("sxtb16 %1, %2\n\t"
            "smlad %0, %1, %3, %0\n\t"
            "sxtb16 %1, %2, ror #8\n\t"
            "smlad %0, %1, %4, %0"
            : "+&r"(sum), "=&r"(widened)
            : "r"(weights), "r"(first), "r"(second));
    return sum;
}

static inline void widen_quad(uint32_t bytes, pair *out)
{
    __asm__("sxtb16 %0, %2\n\tsxtb16 %1, %2, ror #8" : "=&r"(out[0]), "=r"(out[1]) : "r"(bytes));
}

#else

static inline const uint32_t *load_two(const uint32_t *from, uint32_t *first, uint32_t *second)
{
    *first = from[0], *second = from[1];
    return from + 2;
}

static inline int32_t dot_pair(int32_t sum, pair weights, pair values)
{
    return sum + (int16_t)weights * (int16_t)values +
           (int16_t)(weights >> 16) * (int16_t)(values >> 16);
}

/* Four multiply-adds. Bytes 0 and 2 of `weights` go with `first`, and 1 and 3 with `second`. */
static inline int32_t dot_quad(int32_t sum, uint32_t weights, pair first, pair second)
{
    return sum + (int8_t)weights * (int16_t)first +
           (int8_t)(weights >> 16) * (int16_t)(first >> 16) +
           (int8_t)(weights >> 8) * (int16_t)second +
           (int8_t)(weights >> 24) * (int16_t)(second >> 16);
}

static inline void widen_quad(uint32_t bytes, pair *out)
{
    int8_t in[4];
    memcpy(in, &bytes, sizeof in);
    out[0] = (uint16_t)in[0] | (pair)in[2] << 16;
    out[1] = (uint16_t)in[1] | (pair)in[3] << 16;
}

#endif

static inline int32_t high_product(int32_t value, int32_t multiplier)
{
    return (int32_t)(((int64_t)value * multiplier + (1 << 30)) >> 31);
}

/* value * multiplier * 2^(shift - 31), with the two roundings of TFLite Micro's kernels: the
 * product's halves go up, and the shift's go away from zero. */
static inline int32_t rescale(int32_t value, int32_t multiplier, int shift)
{
    if (shift >= 0) return high_product((int32_t)((uint32_t)value << shift), multiplier);
    const int32_t product = high_product(value, multiplier);
    return (((product - (product < 0)) >> (-shift - 1)) + 1) >> 1;
}

static inline int8_t limit(const apnea_layer *layer, int32_t count)
{
    return (int8_t)(count < layer->lowest    ? layer->lowest
                    : count > layer->highest ? layer->highest
                                             : count);
}

static inline int8_t to_output(const apnea_layer *layer, int32_t sum, int scale)
{
    return limit(layer,
                 rescale(sum, layer->multipliers[scale], layer->shifts[scale]) + layer->zero_point);
}

static const int8_t *column(const apnea_networks *networks, int ring, int age)
{
    int place = networks->newest[ring] - age;
    if (place < 0) place += apnea_rings[ring].columns;
    return networks->columns + apnea_rings[ring].start + place * apnea_rings[ring].channels;
}

static const int8_t *tap(const apnea_networks *networks, const apnea_layer *layer, int number)
{
    return column(networks, layer->sources[0].ring,
                  layer->sources[0].age - number * layer->tap_spacing);
}

/* Lay the taps end to end as int16, and return the end. They are first gathered as bytes in the
 * upper half of `pairs`, a word at a time: what a copy takes too much is overwritten by the next,
 * or meets weights of 0. */
APNEA_NOT_INLINED
static const pair *widen_taps(const apnea_networks *networks, const apnea_layer *layer, pair *pairs)
{
    const apnea_ring ring = apnea_rings[layer->sources[0].ring];
    const int size = ring.columns * ring.channels, step = layer->tap_spacing * ring.channels;
    const int8_t *const first = networks->columns + ring.start;
    const pair *quads = pairs + APNEA_WIDEST_FILTER_PAIRS / 2;
    int8_t *to = (int8_t *)(pairs + APNEA_WIDEST_FILTER_PAIRS / 2);
    int place = (int)(tap(networks, layer, 0) - first);
    for (int left = layer->taps * ring.channels; left;) {
        /* Taps that are side by side go in one piece, as far as the ring's end. */
        int count = ring.channels;
        if (step == count) count = left < size - place ? left : size - place;
        const int8_t *from = first + place;
        int8_t *const end = to + count;
        do {
            memcpy(to, from, 4), to += 4, from += 4;
        } while (to < end);
        to = end, left -= count, place += step - ring.channels + count;
        if (place >= size) place -= size;
    }
    do {
        widen_quad(*quads++, pairs), pairs += 2;
    } while ((const int8_t *)quads < to);
    return pairs;
}

/* Four filters at once share each load of the input, so their weights are interleaved. A function
 * of its own has all the registers to itself. */
APNEA_NOT_INLINED
static const uint32_t *dot_four(const uint32_t *weights, const pair *in, const pair *end,
                                int32_t sums[4])
{
    int32_t a = sums[0], b = sums[1], c = sums[2], d = sums[3];
    do {
        uint32_t first, second, one, other;
        in = load_two(in, &first, &second);
        weights = load_two(weights, &one, &other);
        a = dot_quad(a, one, first, second), b = dot_quad(b, other, first, second);
        weights = load_two(weights, &one, &other);
        c = dot_quad(c, one, first, second), d = dot_quad(d, other, first, second);
    } while (in != end);
    sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
    return weights;
}

/* The same, for weights that are stored as pairs: twice the flash, and no widening. */
static APNEA_INLINED const uint32_t *dot_four_wide(const pair *weights, const pair *in,
                                                   const pair *end, int32_t sums[4])
{
    do {
        pair first, second, one, other;
        in = load_two(in, &first, &second);
        APNEA_UNROLLED
        for (int i = 0; i < 4; i++) {
            weights = load_two(weights, &one, &other);
            sums[i] = dot_pair(dot_pair(sums[i], one, first), other, second);
        }
    } while (in != end);
    return weights;
}

/* The input's zero point is folded into the biases, which is exact as no layer pads. */
static APNEA_INLINED void convolve(const apnea_networks *networks, const apnea_layer *layer,
                                   int8_t *restrict out, int channels, bool wide)
{
    pair pairs[APNEA_WIDEST_FILTER_PAIRS + 1]; /* the last takes a copy's excess */
    const pair *end = widen_taps(networks, layer, pairs);
    const uint32_t *weights = layer->weights;
    /* After a ReLU, half of the sums need no scaling. */
    const int32_t cut_off = layer->lowest >= layer->zero_point ? 0 : INT32_MIN;
    int filter = 0;
    while (filter + 4 <= channels) {
        const int32_t *biases = layer->biases + filter;
        int32_t sums[4] = {biases[0], biases[1], biases[2], biases[3]};
        weights =
            wide ? dot_four_wide(weights, pairs, end, sums) : dot_four(weights, pairs, end, sums);
        APNEA_UNROLLED
        for (int i = 0; i < 4; i++, filter++)
            out[filter] = sums[i] <= cut_off ? layer->lowest : to_output(layer, sums[i], filter);
    }
    for (; filter < channels; filter++) {
        int32_t sum = layer->biases[filter];
        for (const pair *in = pairs; in != end; in += 2)
            sum = dot_quad(sum, *weights++, in[0], in[1]);
        out[filter] = to_output(layer, sum, filter);
    }
}

void apnea_convolve(const apnea_networks *networks, const apnea_layer *layer, int8_t *restrict out,
                    int channels)
{
    convolve(networks, layer, out, channels, false);
}

void apnea_convolve_wide(const apnea_networks *networks, const apnea_layer *layer,
                         int8_t *restrict out, int channels)
{
    convolve(networks, layer, out, channels, true);
}

void apnea_convolve_depthwise(const apnea_networks *networks, const apnea_layer *layer,
                              int8_t *restrict out, int channels)
{
    const int count = layer->taps;
    const int8_t *taps[APNEA_MOST_DEPTHWISE_TAPS] = {0}, *weights = layer->weights;
    for (int number = 0; number < count; number++) taps[number] = tap(networks, layer, number);
    for (int channel = 0; channel < channels; channel++) {
        int32_t sum = layer->biases[channel];
        for (int number = 0; number < count; number++) sum += *weights++ * taps[number][channel];
        out[channel] = to_output(layer, sum, channel);
    }
}

/* Input and output share their scale, so this is the mean count, with halves away from zero. */
void apnea_average(const apnea_networks *networks, const apnea_layer *layer, int8_t *restrict out,
                   int channels)
{
    const int count = layer->taps;
    for (int channel = 0; channel < channels; channel++) {
        int32_t sum = 0;
        for (int number = 0; number < count; number++) sum += tap(networks, layer, number)[channel];
        out[channel] = limit(layer, (sum + (sum > 0 ? count : -count) / 2) / count);
    }
}

/* Scales 0 and 1 bring the terms to a common one, 20 bits finer; scale 2 leads to the output. */
void apnea_add(const apnea_networks *networks, const apnea_layer *layer, int8_t *restrict out,
               int channels)
{
    const apnea_source *sources = layer->sources;
    const int8_t *terms[2] = {column(networks, sources[0].ring, sources[0].age),
                              column(networks, sources[1].ring, sources[1].age)};
    /* The coarser term's scale is exactly a half. */
    const int fine = layer->multipliers[0] == 1 << 30 && layer->shifts[0] == 0;
    const int8_t *halved = terms[!fine], *scaled = terms[fine];
    const int32_t halved_zero = sources[!fine].zero_point, scaled_zero = sources[fine].zero_point;
    const int32_t multiplier = layer->multipliers[fine], shift = layer->shifts[fine];
    for (const int8_t *end = out + channels; out != end;) {
        const int32_t sum = (*halved++ - halved_zero) * (1 << 19) +
                            rescale((*scaled++ - scaled_zero) * (1 << 20), multiplier, shift);
        *out++ = to_output(layer, sum, 2);
    }
}

static APNEA_INLINED int8_t *new_column(apnea_networks *networks, int ring)
{
    const apnea_ring *own = &apnea_rings[ring];
    const int place = networks->newest[ring] + 1 < own->columns ? networks->newest[ring] + 1 : 0;
    networks->newest[ring] = (uint16_t)place;
    return networks->columns + own->start + place * own->channels;
}

/* Each model's rings are its input's, then its layers'. */
static void run_layer(apnea_networks *networks, int model, int number)
{
    const apnea_layer *layer = &apnea_layers[number];
    const int ring = model + number + 1;
    layer->kernel(networks, layer, new_column(networks, ring), apnea_rings[ring].channels);
}

static void copy_column(apnea_networks *networks, int ring, const int8_t *from)
{
    int8_t *to = new_column(networks, ring);
    for (const int8_t *end = from + apnea_rings[ring].channels; from != end;) *to++ = *from++;
}

/* Constant input makes every tensor constant, so one column of each stands for its whole past. */
void apnea_networks_init(apnea_networks *networks)
{
    memset(networks, 0, sizeof *networks);
    for (int k = 0; k < APNEA_MODELS; k++) {
        const apnea_model *model = &apnea_models[k];
        const int input = k + model->first_layer;
        copy_column(networks, input, model->padding);
        for (int ring = input; ring <= k + model->end_layer; ring++) {
            if (ring > input) run_layer(networks, k, ring - k - 1);
            const int8_t *constant = column(networks, ring, 0);
            for (int i = 1; i < apnea_rings[ring].columns; i++)
                copy_column(networks, ring, constant);
        }
    }
}

APNEA_NOT_INLINED
static void run_due_layers(apnea_networks *networks, int k, unsigned phase)
{
    const apnea_layer *const end = apnea_layers + apnea_models[k].end_layer;
    for (const apnea_layer *layer = apnea_layers + apnea_models[k].first_layer; layer != end;
         layer++)
        if (phase % layer->period == layer->phase)
            run_layer(networks, k, (int)(layer - apnea_layers));
}

bool apnea_networks_push(apnea_networks *networks, int k, const int8_t *point)
{
    const apnea_model *model = &apnea_models[k];
    const unsigned phase = networks->phases[k];
    if (APNEA_MODELS == 1) /* the same, but of a size that the compiler knows */
        memcpy(new_column(networks, 0), point, APNEA_CHANNELS);
    else
        copy_column(networks, k + model->first_layer, point);
    if (phase % model->period == model->phase) run_due_layers(networks, k, phase);
    networks->phases[k] = (uint16_t)(phase + 1 < APNEA_POINTS_PER_MINUTE ? phase + 1 : 0);
    return networks->phases[k] == 0;
}

int8_t apnea_networks_output(const apnea_networks *networks, int k)
{
    return *column(networks, apnea_models[k].output_ring, apnea_models[k].output_age);
}
