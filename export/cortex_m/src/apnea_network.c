#include "apnea_network.h"

#include <string.h>

#include "apnea_math.h"

/* Two int16 in a word, low half first, as the Cortex-M4's SMLAD takes them. */
typedef uint32_t pair;

#if defined(__ARM_FEATURE_DSP) && defined(__GNUC__)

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

static inline void widen_quad(const int8_t *in, pair *out)
{
    uint32_t word;
    memcpy(&word, in, sizeof word);
    __asm__("sxtb16 %0, %2\n\tsxtb16 %1, %2, ror #8" : "=&r"(out[0]), "=r"(out[1]) : "r"(word));
}

#else

/* Four multiply-adds. Bytes 0 and 2 of `weights` go with `first`, and 1 and 3 with `second`. */
static inline int32_t dot_quad(int32_t sum, uint32_t weights, pair first, pair second)
{
    return sum + (int8_t)weights * (int16_t)first +
           (int8_t)(weights >> 16) * (int16_t)(first >> 16) +
           (int8_t)(weights >> 8) * (int16_t)second +
           (int8_t)(weights >> 24) * (int16_t)(second >> 16);
}

static inline void widen_quad(const int8_t *in, pair *out)
{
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

/* Lay the taps end to end as int16, and return the end. What fills their last quad meets weights
 * of 0. A quad that spans two taps is gathered first. */
static const pair *widen_taps(const apnea_networks *networks, const apnea_layer *layer, pair *pairs)
{
    const int channels = apnea_rings[layer->sources[0].ring].channels;
    int8_t quad[4] = {0};
    int waiting = 0;
    for (int number = 0; number < layer->taps; number++) {
        const int8_t *in = tap(networks, layer, number), *end = in + channels;
        while (in != end) {
            if (!waiting)
                for (; end - in >= 4; in += 4, pairs += 2) widen_quad(in, pairs);
            while (in != end && waiting < 4) quad[waiting++] = *in++;
            if (waiting == 4) widen_quad(quad, pairs), pairs += 2, waiting = 0;
        }
    }
    if (waiting) widen_quad(quad, pairs), pairs += 2;
    return pairs;
}

/* Four filters at once share each load of the input, so their weights are interleaved. A function
 * of its own has all the registers to itself. */
#ifdef __GNUC__
__attribute__((noinline))
#endif
static const uint32_t *dot_four(const uint32_t *weights, const pair *in, const pair *end,
                                int32_t sums[4])
{
    int32_t a = 0, b = 0, c = 0, d = 0;
    do {
        const pair first = in[0], second = in[1];
        a = dot_quad(a, weights[0], first, second);
        b = dot_quad(b, weights[1], first, second);
        c = dot_quad(c, weights[2], first, second);
        d = dot_quad(d, weights[3], first, second);
        weights += 4;
        in += 2;
    } while (in != end);
    sums[0] = a, sums[1] = b, sums[2] = c, sums[3] = d;
    return weights;
}

/* The input's zero point is folded into the biases, which is exact as no layer pads. */
void apnea_convolve(const apnea_networks *networks, const apnea_layer *layer, int8_t *restrict out,
                    int channels)
{
    pair pairs[APNEA_WIDEST_FILTER_PAIRS];
    const pair *end = widen_taps(networks, layer, pairs);
    const uint32_t *weights = layer->weights;
    int filter = 0;
    while (filter + 4 <= channels) {
        int32_t sums[4];
        weights = dot_four(weights, pairs, end, sums);
        APNEA_UNROLLED
        for (int i = 0; i < 4; i++, filter++)
            out[filter] = to_output(layer, sums[i] + layer->biases[filter], filter);
    }
    for (; filter < channels; filter++) {
        int32_t sum = layer->biases[filter];
        for (const pair *in = pairs; in != end; in += 2)
            sum = dot_quad(sum, *weights++, in[0], in[1]);
        out[filter] = to_output(layer, sum, filter);
    }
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
    for (int channel = 0; channel < channels; channel++) {
        int32_t sum = 0;
        APNEA_UNROLLED
        for (int i = 0; i < 2; i++)
            sum += rescale((terms[i][channel] - sources[i].zero_point) * (1 << 20),
                           layer->multipliers[i], layer->shifts[i]);
        out[channel] = to_output(layer, sum, 2);
    }
}

static int8_t *new_column(apnea_networks *networks, int ring)
{
    if (++networks->newest[ring] == apnea_rings[ring].columns) networks->newest[ring] = 0;
    return networks->columns + apnea_rings[ring].start +
           networks->newest[ring] * apnea_rings[ring].channels;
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

bool apnea_networks_push(apnea_networks *networks, int k, const int8_t *point)
{
    const apnea_model *model = &apnea_models[k];
    const unsigned phase = networks->phases[k];
    copy_column(networks, k + model->first_layer, point);
    if (phase % model->period == model->phase) {
        for (int number = model->first_layer; number < model->end_layer; number++)
            if (phase % apnea_layers[number].period == apnea_layers[number].phase)
                run_layer(networks, k, number);
    }
    networks->phases[k] = (uint16_t)((phase + 1) % APNEA_POINTS_PER_MINUTE);
    return networks->phases[k] == 0;
}

int8_t apnea_networks_output(const apnea_networks *networks, int k)
{
    return *column(networks, apnea_models[k].output_ring, apnea_models[k].output_age);
}
