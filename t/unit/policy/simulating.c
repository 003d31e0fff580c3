#include "t/unit/policy/simulating.h"

#include <stdio.h>

#include "proxy/cli/simulate.h"

char simulated_output[SIMULATED_SIZE], simulated_errors[SIMULATED_SIZE];

int simulate(const char *flags, slice_t input)
{
    char words[256], *argv[16] = {"simulate"}, *rest = words;
    int argc = 1;
    snprintf(words, sizeof(words), "%s", flags);
    while (rest)
        argv[argc++] = strsep(&rest, " ");

    FILE *saved[] = {stdin, stdout, stderr};
    simulated_output[0] = simulated_errors[0] = 0;
    stdin = fmemopen((void *)input.data, input.size, "r");
    stdout = fmemopen(simulated_output, sizeof(simulated_output), "w");
    stderr = fmemopen(simulated_errors, sizeof(simulated_errors), "w");
    int status = simulate_main(argc, argv);
    fclose(stdin);
    fclose(stdout);
    fclose(stderr);
    stdin = saved[0];
    stdout = saved[1];
    stderr = saved[2];
    return status;
}

void assert_told(const char *message)
{
    if (!strstr(simulated_errors, message))
        fail_msg("\"%s\" is not in: %s", message, simulated_errors);
}

void assert_fails(const char *flags, slice_t input, int status, const char *message)
{
    int got = simulate(flags, input);
    assert_told(message);
    assert_int_equal(got, status);
    assert_string_equal(simulated_output, "");
}
