/* Shows an advisor the fetches that a test describes, with no server. */
#pragma once

#include "proxy/report/advice/advisor.h"
#include "proxy/report/advice/window.h"
#include "t/unit/unit.h"

#define FRESH "Cache-Control: max-age=600\n"

typedef struct {
    const char *target;
    const char *request;  /* "Name: value" lines */
    const char *response; /* likewise; FRESH unless given */
    const char *body;     /* the same for every fetch unless given */
    const char *host;
    unsigned status; /* 200 unless given */
    unsigned client;
} fetch_t;

/* A set-up and a tear-down. There is one route until `configure` gives others, and its origin is `app`. */
int traffic_begin(void **state);
int traffic_end(void **state);
void configure(const char *routes);

#define fetched(...) traffic_fetch((fetch_t){.target = __VA_ARGS__})
void traffic_fetch(fetch_t fetch);
void traffic_hits(unsigned count);
void traffic_wait(nanos_t time);
/* Lasts until the test ends. */
__attribute__((format(printf, 1, 2))) const char *text(const char *format, ...);

/* All the advice there is, each piece of which has been seen to load without a warning. */
const advice_list_t *advise(void);
/* There must be just one, with that code. */
const advice_t *only_advice(const char *code);
#define assert_no_advice() assert_string_equal(advise()->count ? advise()->items[0].yaml.data : "", "")
#define assert_yaml(code, expected) assert_slice(only_advice(code)->yaml, expected)
