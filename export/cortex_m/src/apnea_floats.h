/* Every .c file of the library includes this first, and no header does.
 *
 * Lost signal is marked with NaN, and some sums are exact only in the order written. Fast math
 * would remove the tests for NaN and reorder those sums. Some Arduino cores, such as Adafruit's for
 * the nRF52, build every library with -Ofast, so it is turned off here, for the library alone.
 * On x86, a function that compares floats also needs APNEA_NAN_SAFE, of apnea_math.h. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) ||     \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("no-fast-math", "no-finite-math-only", "no-unsafe-math-optimizations")
#pragma GCC optimize("no-associative-math", "no-reciprocal-math")
#pragma GCC optimize("no-math-errno", "fp-contract=off")
#else
#error "Only GCC lets apnea-tf turn fast math off itself. Add -fno-fast-math for its .c files."
#endif
#endif
