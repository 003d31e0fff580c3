/* The admin routes. Each answers a request that has passed the guards, on the service thread. */
#pragma once

#include "proxy/admin/json.h"
#include "proxy/rules/target.h"
#include "proxy/server/server.h"

typedef struct {
    exchange_t *exchange;
    server_t *server;
    slice_t query;
    slice_t body; /* of a POST */
} admin_request_t;

void admin_stats(const admin_request_t *request);
void admin_policy(const admin_request_t *request);
void admin_sizing(const admin_request_t *request);
void admin_metrics(const admin_request_t *request);
void admin_explain(const admin_request_t *request);
void admin_reasons(const admin_request_t *request);
void admin_purge(const admin_request_t *request);

/* Reads a URL that the operator gave, or answers with an error and returns false. */
bool admin_split_url(exchange_t *exchange, slice_t text, url_t *url);
