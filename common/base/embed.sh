#!/bin/sh
# Prints C source that holds a file's bytes: for ring.js, `const slice embedded_ring_js`.
set -eu

name=$(basename "$1" | tr -c 'a-zA-Z0-9\n' _)
echo '#include "common/base/slice.h"'
echo 'static const unsigned char bytes[] = {'
od -An -v -tu1 "$1" | sed 's/[0-9][0-9]*/&,/g'
echo '0};'
echo "const slice embedded_$name = {(const char *)bytes, sizeof bytes - 1};"
