/* On the host, nothing is measured. */
#include "meter.h"

void meter_start(void) {}
void meter_stop(bool count_instructions)
{
    (void)count_instructions;
}
void meter_print_instructions(void) {}
void meter_print_stack(void) {}
