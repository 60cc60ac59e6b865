/* Small macros that C lacks. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h> /* MIN, MAX */

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))
/* For the few small functions that every request passes through several times. Called, they hand a
 * struct over in memory, written field by field and read whole, which stalls the processor. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))

#define KIB ((size_t)1024)
#define MIB (KIB * KIB)
