#include "apnea.h"

static void on_point(void *context, const int8_t *point)
{
    apnea_detector *detector = context;
    apnea_network_push(&detector->network, point);
}

static void on_window(void *context, uint32_t index, apnea_fault fault)
{
    const apnea_detector *detector = context;
    apnea_minute minute = {.index = index, .label = '?', .probability = NAN, .fault = fault};
    if (fault == APNEA_USABLE) {
        const int count = apnea_network_output(&detector->network);
        minute.label = count >= APNEA_THRESHOLD_COUNT ? 'A' : 'N';
        minute.probability = apnea_probabilities[count + 128] / 10000.0f;
    }
    detector->on_minute(detector->context, &minute);
}

void apnea_init(apnea_detector *detector, apnea_minute_handler *on_minute, void *context)
{
    detector->on_minute = on_minute;
    detector->context = context;
    apnea_frontend_init(&detector->frontend, on_point, on_window, detector);
    apnea_network_init(&detector->network);
}

void apnea_push_sample(apnea_detector *detector, float sample)
{
    apnea_frontend_push_sample(&detector->frontend, sample);
}

void apnea_push_beat(apnea_detector *detector, apnea_ticks elapsed)
{
    apnea_frontend_push_beat(&detector->frontend, elapsed);
}

void apnea_push_silence(apnea_detector *detector, apnea_ticks elapsed)
{
    apnea_frontend_push_silence(&detector->frontend, elapsed);
}

void apnea_finish(apnea_detector *detector)
{
    apnea_frontend_finish(&detector->frontend);
}
