/* A script's optional first line: "#!lua flags=no-writes,allow-oom". */
#pragma once

#include "common/base/failure_text.h"
#include "common/base/slice.h"

typedef struct {
    bool is_given;
    bool no_writes, allow_oom;
    slice source; /* the rest, from the line's end, so that lines keep their numbers */
} shebang;

/* The failure is a whole error, as Redis words it. */
bool shebang_parse(slice body, shebang *found, failure *why);
