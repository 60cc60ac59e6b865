/* Allocation that cannot fail. Every queue is bounded and items have their own limit, so a failed
 * malloc means that the machine is spent: the process says so and aborts, and its copies take over.
 */
#pragma once

#include <stddef.h>
#include <stdlib.h>

void *xmalloc(size_t size) __attribute__((returns_nonnull));
void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *xrealloc(void *old, size_t size) __attribute__((returns_nonnull));
void *xmemdup(const void *data, size_t size) __attribute__((returns_nonnull));
char *xstrdup(const char *text) __attribute__((returns_nonnull));

/* Has large blocks go back to the system when they are freed, so that what a process counts is what
 * it holds. Call it once, at the start. */
void alloc_configure(void);
/* Gives freed memory back to the system. It is worth it once a burst of work is over. */
void alloc_trim(void);
