/* Helper threads, for calls that block. */
#pragma once

#include "common/base/util.h"

#include <stdbool.h>

/* Starts a detached thread that takes no signals. False, with errno set, if it cannot. */
bool thread_start_helper(void *(*run)(void *), void *argument);
