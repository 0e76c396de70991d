/* Start-up and measurement on QEMU's Cortex-M4 board. Files and stdout go through semihosting. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "meter.h"

#define CPACR (*(volatile uint32_t *)0xE000ED88)
#define SYSTICK_CONTROL (*(volatile uint32_t *)0xE000E010)
#define SYSTICK_RELOAD (*(volatile uint32_t *)0xE000E014)
#define SYSTICK_VALUE (*(volatile uint32_t *)0xE000E018)
#define SYSTICK_MASK 0xFFFFFFu
#define SYSTICK_ON_CPU_CLOCK 5u

#define PAINT 0xA5C3A5C3u
#define PAINTED_WORDS 4096
#define CALIBRATION_LOOPS 100000u

extern char bss_start[], bss_end[], stack_top[];
extern void initialise_monitor_handles(void);
extern int main(void);

static uint32_t started, total_ticks, deepest;
static uint32_t *stack_base;

void reset(void)
{
    CPACR |= 0xFu << 20; /* the FPU */
    __asm__ volatile("dsb\n\tisb");
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    SYSTICK_RELOAD = SYSTICK_MASK;
    SYSTICK_CONTROL = SYSTICK_ON_CPU_CLOCK;
    initialise_monitor_handles();
    const int status = main();
    fflush(stdout);
    _exit(status);
}

static void fault(void)
{
    fputs("hard fault\n", stderr);
    _exit(EXIT_FAILURE);
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handlers[3])(void); /* reset, NMI, hard fault */
} vectors = {stack_top, {reset, fault, fault}};

static uint32_t ticks_since(uint32_t value)
{
    return (value - SYSTICK_VALUE) & SYSTICK_MASK; /* it counts down */
}

/* The caller's stack pointer is the frame address that unwinding would use. */
void meter_start(void)
{
    volatile uint32_t *word;
    __asm__ volatile("mov %0, sp" : "=r"(word));
    stack_base = __builtin_dwarf_cfa();
    while (word > stack_base - PAINTED_WORDS) *--word = PAINT;
    started = SYSTICK_VALUE;
}

void meter_stop(bool count_instructions)
{
    if (count_instructions) total_ticks += ticks_since(started);
    const volatile uint32_t *word = stack_base - PAINTED_WORDS;
    while (*word == PAINT) word++;
    const uint32_t bytes = (uint32_t)(stack_base - word) * sizeof *word;
    if (bytes > deepest) deepest = bytes;
}

/* With -icount, the timer follows instructions. A loop of known length gives the rate. */
static uint32_t instructions_per_tick(void)
{
    uint32_t loops = CALIBRATION_LOOPS;
    const uint32_t before = SYSTICK_VALUE;
    __asm__ volatile("1: subs %0, #1\n\tbne 1b" : "+r"(loops) : : "cc");
    const uint32_t ticks = ticks_since(before);
    return (2 * CALIBRATION_LOOPS + ticks / 2) / ticks;
}

void meter_print_instructions(void)
{
    static uint32_t per_tick;
    if (!per_tick) per_tick = instructions_per_tick();
    printf("instructions %lu\n", (unsigned long)(total_ticks * per_tick));
    fflush(stdout);
    total_ticks = 0;
}

void meter_print_stack(void)
{
    printf("stack_bytes %lu\n", (unsigned long)deepest);
}
