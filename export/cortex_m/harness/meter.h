/* Measures the library's share of the work, where the target can. */
#ifndef METER_H
#define METER_H

/* Call both from the function that calls the library: the stack is measured from there down. */
void meter_start(void);
void meter_stop(void);

/* Add `share` of the instructions between those two calls to the total. */
void meter_count(float share);

/* Print a "name value" line for each figure. */
void meter_report(void);

#endif
