#include "apnea_network.h"

#include <string.h>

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

#else

/* Four multiply-adds. Bytes 0 and 2 of `weights` go with `first`, and 1 and 3 with `second`. */
static inline int32_t dot_quad(int32_t sum, uint32_t weights, pair first, pair second)
{
    return sum + (int8_t)weights * (int16_t)first +
           (int8_t)(weights >> 16) * (int16_t)(first >> 16) +
           (int8_t)(weights >> 8) * (int16_t)second +
           (int8_t)(weights >> 24) * (int16_t)(second >> 16);
}

#endif

/* value * multiplier * 2^(shift - 31), with the two roundings of TFLite Micro's kernels: the
 * product's halves go up, and the shift's go away from zero. */
static inline int32_t rescale(int32_t value, int32_t multiplier, int shift)
{
    if (shift > 0) value = (int32_t)((uint32_t)value << shift);
    const int32_t product = (int32_t)(((int64_t)value * multiplier + (1 << 30)) >> 31);
    return shift >= 0 ? product : (((product - (product < 0)) >> (-shift - 1)) + 1) >> 1;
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

static const int8_t *column(const apnea_network *network, int ring, int age)
{
    int place = network->newest[ring] - age;
    if (place < 0) place += apnea_rings[ring].columns;
    return network->columns + apnea_rings[ring].start + place * apnea_rings[ring].channels;
}

static const int8_t *tap(const apnea_network *network, const apnea_layer *layer, int number)
{
    return column(network, layer->sources[0].ring,
                  layer->sources[0].age - number * layer->tap_spacing);
}

/* Lay the taps end to end as int16, padded to whole quads. Return the number of pairs. */
static int widen_taps(const apnea_network *network, const apnea_layer *layer, pair *pairs)
{
    const int channels = apnea_rings[layer->sources[0].ring].channels;
    int count = 0;
    for (int number = 0; number < layer->taps; number++) {
        const int8_t *in = tap(network, layer, number), *end = in + (channels & ~1);
        for (; in != end; in += 2) pairs[count++] = (uint16_t)in[0] | (pair)in[1] << 16;
        if (channels & 1) pairs[count++] = (uint16_t)in[0];
    }
    if (count & 1) pairs[count++] = 0;
    return count;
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
void apnea_convolve(const apnea_network *network, const apnea_layer *layer, int8_t *out,
                    int channels)
{
    pair pairs[APNEA_WIDEST_FILTER_PAIRS];
    const pair *end = pairs + widen_taps(network, layer, pairs);
    const uint32_t *weights = layer->weights;
    int filter = 0;
    while (filter + 4 <= channels) {
        int32_t sums[4];
        weights = dot_four(weights, pairs, end, sums);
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

void apnea_convolve_depthwise(const apnea_network *network, const apnea_layer *layer, int8_t *out,
                              int channels)
{
    const int count = layer->taps;
    const int8_t *taps[APNEA_MOST_DEPTHWISE_TAPS] = {0}, *weights = layer->weights;
    for (int number = 0; number < count; number++) taps[number] = tap(network, layer, number);
    for (int channel = 0; channel < channels; channel++) {
        int32_t sum = layer->biases[channel];
        for (int number = 0; number < count; number++) sum += *weights++ * taps[number][channel];
        out[channel] = to_output(layer, sum, channel);
    }
}

/* Input and output share their scale, so this is the mean count, with halves away from zero. */
void apnea_average(const apnea_network *network, const apnea_layer *layer, int8_t *out,
                   int channels)
{
    const int count = layer->taps;
    for (int channel = 0; channel < channels; channel++) {
        int32_t sum = 0;
        for (int number = 0; number < count; number++) sum += tap(network, layer, number)[channel];
        out[channel] = limit(layer, (sum + (sum > 0 ? count : -count) / 2) / count);
    }
}

/* Scales 0 and 1 bring the terms to a common one, 20 bits finer; scale 2 leads to the output. */
void apnea_add(const apnea_network *network, const apnea_layer *layer, int8_t *out, int channels)
{
    const apnea_source *sources = layer->sources;
    const int8_t *terms[2] = {column(network, sources[0].ring, sources[0].age),
                              column(network, sources[1].ring, sources[1].age)};
    for (int channel = 0; channel < channels; channel++) {
        int32_t sum = 0;
        for (int i = 0; i < 2; i++)
            sum += rescale((terms[i][channel] - sources[i].zero_point) * (1 << 20),
                           layer->multipliers[i], layer->shifts[i]);
        out[channel] = to_output(layer, sum, 2);
    }
}

static int8_t *new_column(apnea_network *network, int ring)
{
    if (++network->newest[ring] == apnea_rings[ring].columns) network->newest[ring] = 0;
    return network->columns + apnea_rings[ring].start +
           network->newest[ring] * apnea_rings[ring].channels;
}

static void run_layer(apnea_network *network, int number)
{
    const apnea_layer *layer = &apnea_layers[number];
    layer->kernel(network, layer, new_column(network, number + 1),
                  apnea_rings[number + 1].channels);
}

/* Constant input makes every tensor constant, so one column of each stands for its whole past. */
void apnea_network_init(apnea_network *network)
{
    static const int8_t no_beats[APNEA_CHANNELS] = APNEA_NO_BEATS_POINT;
    memset(network, 0, sizeof *network);
    memcpy(new_column(network, 0), no_beats, sizeof no_beats);
    for (int ring = 0; ring <= APNEA_LAYERS; ring++) {
        if (ring > 0) run_layer(network, ring - 1);
        const int8_t *constant = column(network, ring, 0);
        for (int i = 1; i < apnea_rings[ring].columns; i++)
            memcpy(new_column(network, ring), constant, apnea_rings[ring].channels);
    }
}

void apnea_network_push(apnea_network *network, const int8_t *point)
{
    memcpy(new_column(network, 0), point, APNEA_CHANNELS);
    for (int number = 0; number < APNEA_LAYERS; number++) {
        /* A period divides 128, so it is a power of two. */
        if ((network->phase & (apnea_layers[number].period - 1)) == apnea_layers[number].phase)
            run_layer(network, number);
    }
    network->phase = (uint8_t)((network->phase + 1) % APNEA_POINTS_PER_MINUTE);
}

int8_t apnea_network_output(const apnea_network *network)
{
    return *column(network, APNEA_OUTPUT_RING, APNEA_OUTPUT_AGE);
}
