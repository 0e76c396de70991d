/* The bundle's int8 networks as streams: a point goes in, and each layer computes each column once.
 *
 * Every tensor is a ring of its latest columns. The generator works out when each layer is due and
 * how far back it reads, and writes that as the tables in apnea_model.c. */
#ifndef APNEA_NETWORK_H
#define APNEA_NETWORK_H

#include <stdbool.h>
#include <stdint.h>

#include "apnea_model.h"
#include "apnea_settings.h"

typedef struct {
    uint16_t phases[APNEA_MODELS];                /* the next point's place in its minute */
    uint16_t newest[APNEA_LAYERS + APNEA_MODELS]; /* of each ring */
    int8_t columns[APNEA_RING_BYTES + 3];         /* the last column is read in whole words */
} apnea_networks;

/* Start as if there had never been a signal. */
void apnea_networks_init(apnea_networks *networks);

/* Give a point to apnea_models[k]. True if it was a minute's last. */
bool apnea_networks_push(apnea_networks *networks, int k, const int8_t *point);

/* After a minute's last point: the model's output for the minute `future_minutes` before. */
int8_t apnea_networks_output(const apnea_networks *networks, int k);

/* The rest is for apnea_model.c. */

typedef struct {
    uint16_t start, columns, channels;
} apnea_ring;

/* From a filter's sum to its output: add the bias, and multiply by a fraction and a power of two.
 * The fraction is at least a half, so it is stored less 1, in units of 2^-32. */
typedef struct {
    int32_t bias, fraction;
} apnea_scale;

typedef struct {
    const void *weights;
    uint16_t first_scale; /* in apnea_scales and apnea_shifts */
    uint16_t taps, tap_spacing;
    uint16_t period, phase; /* due when the point's place in its minute is phase, modulo period */
    uint16_t ages[2];       /* of the oldest tap, or of a sum's two terms; 0 is the newest column */
    uint8_t rings[2];       /* that hold those */
    uint8_t kernel;         /* in apnea_kernels */
    int8_t zero_point, lowest, highest;
} apnea_layer;

typedef void apnea_kernel(const apnea_networks *, const apnea_layer *, int8_t *out, int channels);

apnea_kernel apnea_convolve, apnea_convolve_wide, apnea_convolve_depthwise, apnea_average,
    apnea_add;

typedef struct {
    const int8_t *padding; /* the point that stands for no signal */
    float input_scale, output_scale;
    uint16_t period, phase; /* no layer is due at any other point */
    uint16_t output_age, future_minutes;
    uint8_t first_layer, end_layer, output_ring;
    int8_t input_zero_point, output_zero_point;
    bool nested;    /* no layer is due unless the one before it is */
    uint8_t source; /* its bit in apnea_minute.sources */
    uint8_t sensor_count;
    int8_t sensors[4]; /* places in apnea_detector.sensors; -1 for one that the build leaves out */
} apnea_model;

/* A minute's logit is the intercept, plus each model's output times its weight. */
typedef struct {
    float intercept, weights[APNEA_MODELS];
} apnea_blend;

extern apnea_kernel *const apnea_kernels[]; /* those in use, so that the others are not linked */
extern const apnea_scale apnea_scales[];
extern const int8_t apnea_shifts[]; /* the power of two of each scale */
extern const apnea_ring apnea_rings[APNEA_LAYERS + APNEA_MODELS];
extern const apnea_layer apnea_layers[APNEA_LAYERS];
extern const apnea_model apnea_models[APNEA_MODELS]; /* one that reads the heart comes first */
extern const apnea_blend apnea_blends[(1 << APNEA_MODELS) - 1]; /* by the models' bits, less 1 */

#endif
