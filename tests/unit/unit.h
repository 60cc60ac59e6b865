/* What every unit test program shares. Each test file defines add_tests(); main.c runs them. */
#pragma once

#include <check.h>

/* An old alias in check, which would hide the fail() of common/base/failure_text.h. */
#undef fail

void add_tests(TCase *tests);
