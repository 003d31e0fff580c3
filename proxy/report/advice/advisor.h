/* Holds recent traffic in fixed memory, and makes advice of it when asked.
 *
 *     workers                       the advisor                      the service thread
 *
 *     a fetch that pace.h picks --> ring of samples, written at its  when the ring is nearly full: blame.c judges the
 *                                   head under the lock              oldest, which are freed but leave their vetoes
 *
 *     every so many responses ----> ring of glances, under the lock  on GET /advice: blame.c judges all of the ring,
 *                                                                    and findings.c and glance.c advise
 *
 * Workers never write over a sample that has not been freed, so the service thread reads them with no lock, and the
 * lock is held only to copy. While the ring is full, new samples are dropped. */
#pragma once

#include "proxy/report/advice/glance.h"
#include "proxy/report/advice/pace.h"
#include "proxy/report/advice/sample.h"
#include "proxy/report/stats.h"

typedef struct advisor advisor_t;

advisor_t *advisor_create(void);
/* Takes NULL. */
void advisor_destroy(advisor_t *advisor);

/* For any worker. */

/* The secret for `sample_describe`. */
uint64_t advisor_seed(const advisor_t *advisor);
advice_pace_t *advisor_pace(advisor_t *advisor);
void advisor_add_sample(advisor_t *advisor, const sample_t *sample);
void advisor_add_glance(advisor_t *advisor, const glance_t *glance);

/* For the service thread. */

/* Call it at the start and after each reload. `stats` are those of the workers, and must last until `advisor_stop`.
 * If the routes have changed, earlier traffic goes on vetoing advice but no longer gives any. */
void advisor_configure(advisor_t *advisor, const conf_t *conf, loop_t *loop, const stats_t *const *stats, size_t count);
void advisor_stop(advisor_t *advisor);
/* `memory` lacks only its shares. */
void advisor_advise(advisor_t *advisor, const conf_t *conf, memory_facts_t memory, nanos_t now, advice_list_t *list);
