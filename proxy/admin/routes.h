/* The admin routes. Each answers a request that has passed the guards, on the service thread. */
#pragma once

#include "proxy/admin/admin.h"
#include "proxy/admin/json.h"
#include "proxy/rules/target.h"

typedef struct {
    exchange_t *exchange;
    const admin_t *admin;
    origins_t *origins;
    route_stats_t *const *route_stats;
    slice_t query;
    slice_t body; /* of a POST */
} admin_request_t;

void admin_stats(const admin_request_t *request);
void admin_policy(const admin_request_t *request);
void admin_sizing(const admin_request_t *request);
void admin_metrics(const admin_request_t *request);
void admin_advice(const admin_request_t *request);
void admin_top(const admin_request_t *request);
void admin_requests(const admin_request_t *request);
void admin_explain(const admin_request_t *request);
void admin_reasons(const admin_request_t *request);
