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

/* LDM fills registers in the order of their numbers, so they have to be named. */
static inline const uint32_t *load_four(const uint32_t *from, uint32_t words[4])
{
    register uint32_t a __asm__("r4"), b __asm__("r5"), c __asm__("r6"), d __asm__("r8");
    __asm__ volatile("ldmia %4!, {%0, %1, %2, %3}"
                     : "=&r"(a), "=&r"(b), "=&r"(c), "=&r"(d), "+r"(from)
                     :
                     : "memory");
    words[0] = a, words[1] = b, words[2] = c, words[3] = d;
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

static inline pair *widen_quad(uint32_t bytes, pair *out)
{
    pair even;
    __asm__ volatile("sxtb16 %0, %1\n\t"
                     "sxtb16 %1, %1, ror #8\n\t"
                     "strd %0, %1, [%2], #8"
                     : "=&r"(even), "+&r"(bytes), "+&r"(out)
                     :
                     : "memory");
    return out;
}

static inline int32_t times_fraction(int32_t value, int32_t fraction)
{
    __asm__("smmlar %0, %0, %1, %0" : "+r"(value) : "r"(fraction));
    return value;
}

#else

static inline const uint32_t *load_two(const uint32_t *from, uint32_t *first, uint32_t *second)
{
    *first = from[0], *second = from[1];
    return from + 2;
}

static inline const uint32_t *load_four(const uint32_t *from, uint32_t words[4])
{
    return load_two(load_two(from, &words[0], &words[1]), &words[2], &words[3]);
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

static inline pair *widen_quad(uint32_t bytes, pair *out)
{
    int8_t in[4];
    memcpy(in, &bytes, sizeof in);
    out[0] = (uint16_t)in[0] | (pair)in[2] << 16;
    out[1] = (uint16_t)in[1] | (pair)in[3] << 16;
    return out + 2;
}

static inline int32_t times_fraction(int32_t value, int32_t fraction)
{
    return value + (int32_t)(((int64_t)value * fraction + 0x80000000) >> 32);
}

#endif

/* With the two roundings of TFLite Micro's kernels: the product's halves go up, and the shift's go
 * away from zero. */
static inline int32_t rescale(int32_t value, int32_t fraction, int shift)
{
    if (shift >= 0)
        return times_fraction((int32_t)((uint32_t)value << shift), fraction);
    const int32_t product = times_fraction(value, fraction);
    return (((product - (product < 0)) >> (-shift - 1)) + 1) >> 1;
}

static inline int8_t limit(const apnea_layer *layer, int32_t count)
{
    if (count < layer->lowest) count = layer->lowest;
    return (int8_t)(count > layer->highest ? layer->highest : count);
}

static inline int8_t to_output(const apnea_layer *layer, int32_t sum, int32_t fraction, int shift)
{
    return limit(layer, rescale(sum, fraction, shift) + layer->zero_point);
}

static const int8_t *column(const apnea_networks *networks, int ring, int age)
{
    int place = networks->newest[ring] - age;
    if (place < 0) place += apnea_rings[ring].columns;
    return networks->columns + apnea_rings[ring].start + place * apnea_rings[ring].channels;
}

static const int8_t *tap(const apnea_networks *networks, const apnea_layer *layer, int number)
{
    return column(networks, layer->rings[0], layer->ages[0] - number * layer->tap_spacing);
}

/* Lay the taps end to end as int16, and return the end. They are first gathered as bytes in the
 * upper half of `pairs`, a word at a time: what a copy takes too much is overwritten by the next,
 * or meets weights of 0. */
APNEA_NOT_INLINED
static const pair *widen_taps(const apnea_networks *networks, const apnea_layer *layer, pair *pairs)
{
    const apnea_ring ring = apnea_rings[layer->rings[0]];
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
        pairs = widen_quad(*quads++, pairs);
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
        uint32_t first, second, quads[4];
        in = load_two(in, &first, &second);
        weights = load_four(weights, quads);
        a = dot_quad(a, quads[0], first, second), b = dot_quad(b, quads[1], first, second);
        c = dot_quad(c, quads[2], first, second), d = dot_quad(d, quads[3], first, second);
    } while (in != end);
    sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
    return weights;
}

/* The same, for weights that are stored as pairs: twice the flash, and no widening. */
static APNEA_INLINED const uint32_t *dot_four_wide(const pair *weights, const pair *in,
                                                   const pair *end, int32_t sums[4])
{
    do {
        pair first, second, own[4];
        in = load_two(in, &first, &second);
        APNEA_UNROLLED
        for (int i = 0; i < 4; i += 2) {
            weights = load_four(weights, own);
            sums[i] = dot_pair(dot_pair(sums[i], own[0], first), own[1], second);
            sums[i + 1] = dot_pair(dot_pair(sums[i + 1], own[2], first), own[3], second);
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
    const apnea_scale *scales = apnea_scales + layer->first_scale;
    const int8_t *shifts = apnea_shifts + layer->first_scale;
    /* After a ReLU, half of the sums need no scaling. */
    const int32_t cut_off = layer->lowest >= layer->zero_point ? 0 : INT32_MIN;
    for (; channels >= 4; channels -= 4, scales += 4, shifts += 4, out += 4) {
        int32_t sums[4] = {scales[0].bias, scales[1].bias, scales[2].bias, scales[3].bias};
        weights =
            wide ? dot_four_wide(weights, pairs, end, sums) : dot_four(weights, pairs, end, sums);
        APNEA_UNROLLED
        for (int i = 0; i < 4; i++)
            out[i] = sums[i] <= cut_off ? layer->lowest
                                        : to_output(layer, sums[i], scales[i].fraction, shifts[i]);
    }
    for (int i = 0; i < channels; i++) {
        int32_t sum = scales[i].bias;
        for (const pair *in = pairs; in != end; in += 2)
            sum = dot_quad(sum, *weights++, in[0], in[1]);
        out[i] = to_output(layer, sum, scales[i].fraction, shifts[i]);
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
        const int own = layer->first_scale + channel;
        int32_t sum = apnea_scales[own].bias;
        for (int number = 0; number < count; number++) sum += *weights++ * taps[number][channel];
        out[channel] = to_output(layer, sum, apnea_scales[own].fraction, apnea_shifts[own]);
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

/* The terms are brought to a common scale, 20 bits finer. For the coarser term, which comes first,
 * that is exactly a half, and for the other it is scale 0. Scale 1 leads to the output. The biases
 * take the zero points away. */
void apnea_add(const apnea_networks *networks, const apnea_layer *layer, int8_t *restrict out,
               int channels)
{
    const int8_t *coarse = column(networks, layer->rings[0], layer->ages[0]);
    const int8_t *fine = column(networks, layer->rings[1], layer->ages[1]);
    const apnea_scale *scales = apnea_scales + layer->first_scale;
    const int8_t *shifts = apnea_shifts + layer->first_scale;
    for (const int8_t *end = out + channels; out != end;) {
        const int32_t term = *fine++ * (1 << 20) + scales[0].bias;
        const int32_t sum =
            *coarse++ * (1 << 19) + rescale(term, scales[0].fraction, shifts[0]) + scales[1].bias;
        *out++ = to_output(layer, sum, scales[1].fraction, shifts[1]);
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
    int8_t *out = new_column(networks, ring);
    apnea_kernels[layer->kernel](networks, layer, out, apnea_rings[ring].channels);
}

static void copy_column(apnea_networks *networks, int ring, const int8_t *from)
{
    int8_t *to = new_column(networks, ring);
    for (const int8_t *end = from + apnea_rings[ring].channels; from != end;) *to++ = *from++;
}

/* Constant input makes every tensor constant, so one column of each stands for its whole past. */
APNEA_SMALL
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
    const apnea_model *model = &apnea_models[k];
    for (int number = model->first_layer; number < model->end_layer; number++) {
        const apnea_layer *layer = &apnea_layers[number];
        if (phase % layer->period == layer->phase)
            run_layer(networks, k, number);
        else if (model->nested)
            return;
    }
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
