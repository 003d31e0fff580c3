/* The hashes in conf_route_t. Snapshots store them, so a change here drops every user's saved entries. */
#pragma once

#include "conf/conf.h"

uint64_t conf_origin_fingerprint(const conf_origin_t *origin);
uint64_t conf_key_fingerprint(const conf_route_t *route);
uint64_t conf_route_fingerprint(const conf_route_t *route, uint64_t origin_fingerprint);
