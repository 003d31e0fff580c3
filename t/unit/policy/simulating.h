/* Runs `crema simulate` in this process, with its input and output in memory. */
#pragma once

#include "store/base/slice.h"
#include "t/unit/unit.h"

enum { SIMULATED_SIZE = 2048 };

extern char simulated_output[SIMULATED_SIZE], simulated_errors[SIMULATED_SIZE];

/* The flags are split at spaces. Returns the exit status. */
int simulate(const char *flags, slice_t input);
/* Standard error had these words. */
void assert_told(const char *message);
void assert_fails(const char *flags, slice_t input, int status, const char *message);
