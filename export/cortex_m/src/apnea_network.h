/* The int8 network as a stream: a point goes in, and each layer computes each column once.
 *
 * Every tensor is a ring of its latest columns. The generator works out when each layer is due and
 * how far back it reads, and writes that as the tables in apnea_model.c. */
#ifndef APNEA_NETWORK_H
#define APNEA_NETWORK_H

#include <stdint.h>

#include "apnea_model.h"
#include "apnea_settings.h"

typedef struct {
    int8_t columns[APNEA_RING_BYTES];
    uint16_t newest[APNEA_LAYERS + 1]; /* of each ring */
    uint8_t phase;                     /* the next point's place in its minute */
} apnea_network;

/* Start as if there had never been a beat. */
void apnea_network_init(apnea_network *network);

void apnea_network_push(apnea_network *network, const int8_t *point);

/* After a minute's last point: the model's output for the minute APNEA_FUTURE_MINUTES before. */
int8_t apnea_network_output(const apnea_network *network);

/* The rest is for apnea_model.c. Ring 0 holds the input, and ring i + 1 the output of layer i. */

typedef struct {
    uint16_t start, columns, channels;
} apnea_ring;

typedef struct {
    uint16_t ring, age; /* age 0 is the ring's newest column */
    int8_t zero_point;
} apnea_source;

typedef struct apnea_layer apnea_layer;
typedef void apnea_kernel(const apnea_network *, const apnea_layer *, int8_t *out, int channels);

struct apnea_layer {
    apnea_kernel *kernel;
    const void *weights;
    const int32_t *biases, *multipliers;
    const int8_t *shifts;
    apnea_source sources[2]; /* a convolution's oldest tap, or the two terms of a sum */
    uint16_t taps, tap_spacing;
    uint8_t period, phase; /* due when the point's place in its minute is phase, modulo period */
    int8_t zero_point, lowest, highest;
};

apnea_kernel apnea_convolve, apnea_convolve_depthwise, apnea_average, apnea_add;

extern const apnea_ring apnea_rings[APNEA_LAYERS + 1];
extern const apnea_layer apnea_layers[APNEA_LAYERS];
extern const uint16_t apnea_probabilities[256]; /* calibrated, in 1/10,000, by output + 128 */

#endif
