/* Measures the library's share of the work, where the target can. */
#ifndef METER_H
#define METER_H

#include <stdbool.h>

/* Call both from the function that calls the library: the stack is measured from there down. */
void meter_start(void);
void meter_stop(bool count_instructions);

/* Each prints a "name value" line: the instructions since the last call, and the deepest stack. */
void meter_print_instructions(void);
void meter_print_stack(void);

#endif
