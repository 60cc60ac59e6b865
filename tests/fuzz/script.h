/* For targets whose input is a script. Bytes that were well formed and are then damaged reach
 * deeper into a binary protocol than bytes that are random throughout. */
#pragma once

#include "common/base/buffer.h"

/* The wall clock when a script begins. */
#define SCRIPT_START_TIME 1700000000000

/* Appends a command in a request's form. The line is its name or #id, and then its arguments, with
 * one space before each; an argument such as #12 is a binary number. */
void script_put_command(slice line, buffer *out);

/* `plan` is triples of bytes: two for an offset, and one to add there. */
void script_damage(buffer *bytes, slice plan);
