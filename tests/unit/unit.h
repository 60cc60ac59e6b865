/* What every unit test program shares. Each test file defines add_tests(); main.c runs them. */
#pragma once

#include <check.h>

void add_tests(TCase *tests);
