#include "policy/climber.h"

#include <math.h>
#include <sys/param.h>

#define MIN_WINDOW 0.01
#define MAX_WINDOW 0.8
#define FIRST_STEP 0.0625
#define STEP_DECAY 0.98
#define RESTART_CHANGE 0.05

void climber_init(climber_t *climber, double window_fraction)
{
    *climber = (climber_t){.now.window_fraction = window_fraction};
}

bool climber_count(climber_t *climber, bool hit, uint64_t length)
{
    climber->hits += hit;
    return ++climber->requests >= length;
}

static double hit_rate_of(const climber_t *climber)
{
    return (double)climber->hits / (double)climber->requests;
}

static void end_sample(climber_t *climber, double step)
{
    climber->now =
        (policy_sample_t){fmin(fmax(climber->now.window_fraction + step, 0), MAX_WINDOW), step, hit_rate_of(climber)};
    climber->history[climber->samples++ % POLICY_HISTORY_SIZE] = climber->now;
    climber->requests = climber->hits = 0;
}

void climber_count_contest(climber_t *climber, bool won, double weight)
{
    climber->contested += weight;
    climber->won += won ? weight : 0;
}

void climber_follow_contests(climber_t *climber)
{
    double window = climber->now.window_fraction;
    double factor = climber->contested > 0 ? exp(climber->won / climber->contested - 0.5) : 1;
    end_sample(climber, fmin(fmax(window * factor, MIN_WINDOW), MAX_WINDOW) - window);
    climber->contested = climber->won = 0;
}

void climber_climb(climber_t *climber)
{
    double change = hit_rate_of(climber) - climber->now.hit_rate;
    double step = climber->samples ? climber->now.step * STEP_DECAY : -FIRST_STEP;
    if (fabs(change) >= RESTART_CHANGE)
        step = copysign(FIRST_STEP, step);
    end_sample(climber, change >= 0 ? step : -step);
}

void climber_describe(const climber_t *climber, policy_description_t *description)
{
    size_t size = MIN(climber->samples, POLICY_HISTORY_SIZE);
    description->climber.now = climber->now;
    description->climber.history_size = size;
    for (size_t i = 0; i < size; i++)
        description->climber.history[i] = climber->history[(climber->samples - size + i) % POLICY_HISTORY_SIZE];
}
