/* Credentials: reading one from its file, and comparing one without leaking it. */
#pragma once

#include "common/base/failure_text.h"
#include "common/base/slice.h"

#define SECRET_MAX_SIZE 1024

/* The file's one line, without a byte-order mark or line ending; the caller frees it. NULL if it is
 * unreadable or could not travel in an HTTP header. `why` never quotes the contents. */
char *secret_read(const char *path, failure *why);

/* What its writer probably did not mean to be in it, as "is in quotes, which are"; else NULL. */
const char *secret_oddity(const char *secret);

/* False if `secret` is NULL. The time taken does not depend on where the two differ. */
bool secret_matches(const char *secret, slice offered);
