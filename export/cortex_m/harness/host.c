/* On the host, nothing is measured. */
#include "meter.h"

void meter_start(void) {}
void meter_stop(void) {}
void meter_count(float share)
{
    (void)share;
}
void meter_report(void) {}
