#include "conf/schema.h"

#include "conf/files.h"
#include "conf/headers.h"
#include "conf/rate_limit.h"
#include "conf/routes.h"
#include "conf/units.h"
#include "conf/urls.h"
#include "conf/values.h"

/* A key that is named after its member. A field without this is given the whole of its parent. */
#define KEY(type, member) .key = #member, .offset = offsetof(type, member)

#define SWITCH(text) .read = conf_read_bool, .fallback = (text)
#define COUNT(text, highest) .read = conf_read_count, .fallback = (text), .least = 1, .most = (highest)
#define SIZE(text, lowest) .read = conf_read_size, .fallback = (text), .least = (lowest)
#define DURATION(text) .read = conf_read_duration, .fallback = (text)
#define TIMEOUT(text) DURATION(text), .least = CONF_MILLISECOND
#define ENUM(text, words) .read = conf_read_enum, .fallback = (text), .choices = (words)
#define CHOICE(text, words) .read = conf_read_choice, .fallback = (text), .choices = (words)
#define INPUT_FILE(text) .read = conf_read_input_file, .example = (text)
#define NAMES(reader, text) .read = (reader), .item_size = sizeof(const char *), .example = (text)
#define RANGES .read = conf_read_range, .item_size = sizeof(conf_range_t), .example = "10.0.0.0/8"

enum {
    MAX_VARIANTS = 4096,
    MAX_LISTENERS = 256,
    MAX_CONNECTIONS = 100000000,
    MAX_STREAM_LENGTH = 1000000000,
    SMALLEST_HEAD = 256
};

static const char *const policies[] = {"w-tinylfu", "w-tinylfu-classic", "s3-fifo", "clock", "lru", NULL};
static const char *const goals[] = {"balanced", "requests", "bytes", NULL};
/* These are in the order of their enums. */
static const char *const protocols[] = {"auto", "http1", "http2", NULL};
static const char *const cookie_rules[] = {"pass", "strip", "store", NULL};
static const char *const counted[] = {"all", "misses", NULL};
static const char *const levels[] = {"debug", "info", "warn", "error", NULL};
static const char *const formats[] = {"combined", "json", NULL};

static const conf_field_t certificate_fields[] = {
    {KEY(conf_certificate_t, certificate), INPUT_FILE("cert.pem"), .required = true},
    {KEY(conf_certificate_t, key), INPUT_FILE("key.pem"), .required = true},
    {0},
};

static const conf_field_t listener_fields[] = {
    {KEY(conf_listener_t, address), .read = conf_read_address, .fallback = "127.0.0.1:8080", .abbreviates = true},
    {KEY(conf_listener_t, tls), .fields = certificate_fields, .item_size = sizeof(conf_certificate_t), .least = 1,
     .example = "{certificate: cert.pem, key: key.pem}"},
    {KEY(conf_listener_t, proxy_protocol), SWITCH("false")},
    {0},
};

static const conf_field_t admin_fields[] = {
    {KEY(conf_admin_t, address), .read = conf_read_address, .fallback = "127.0.0.1:8081", .abbreviates = true},
    {KEY(conf_admin_t, token_file), INPUT_FILE("admin.token")},
    {0},
};

static const conf_field_t cache_fields[] = {
    {KEY(conf_cache_t, memory), SIZE("256MiB", 64 * CONF_KIB), .advised = CONF_MIB},
    {KEY(conf_cache_t, max_object_size), SIZE(NULL, 1), .example = "32MiB"},
    {KEY(conf_cache_t, max_variants), COUNT("256", MAX_VARIANTS)},
    {KEY(conf_cache_t, policy), CHOICE("w-tinylfu", policies)},
    {KEY(conf_cache_t, optimize), CHOICE("balanced", goals)},
    {KEY(conf_cache_t, doorkeeper), SWITCH("false")},
    {KEY(conf_cache_t, keep), DURATION("1h")},
    {KEY(conf_cache_t, snapshot), .read = conf_read_output_path, .example = "cache.snapshot"},
    {KEY(conf_cache_t, snapshot_interval), TIMEOUT("5m")},
    {0},
};

static const conf_field_t origin_tls_fields[] = {
    {KEY(conf_origin_tls_t, ca), INPUT_FILE("ca.pem")},
    {KEY(conf_origin_tls_t, certificate), INPUT_FILE("client.pem")},
    {KEY(conf_origin_tls_t, key), INPUT_FILE("client.key")},
    {KEY(conf_origin_tls_t, server_name), .read = conf_read_server_name, .example = "app.example.com"},
    {0},
};

static const conf_field_t origin_timeout_fields[] = {
    {KEY(conf_origin_timeouts_t, connect), TIMEOUT("5s")},
    {KEY(conf_origin_timeouts_t, first_byte), TIMEOUT("60s")},
    {KEY(conf_origin_timeouts_t, between_bytes), TIMEOUT("60s")},
    {0},
};

static const conf_field_t health_fields[] = {
    {KEY(conf_health_t, path), .read = conf_read_health_path, .example = "/healthz"},
    {KEY(conf_health_t, interval), TIMEOUT("5s")},
    {0},
};

static const conf_field_t origin_fields[] = {
    {KEY(conf_origin_t, servers), .read = conf_read_server, .item_size = sizeof(conf_server_t), .required = true,
     .least = 1, .example = "http://127.0.0.1:3000"},
    {KEY(conf_origin_t, protocol), ENUM("auto", protocols)},
    {KEY(conf_origin_t, max_requests), COUNT(NULL, MAX_CONNECTIONS), .example = "200"},
    {KEY(conf_origin_t, queue_timeout), DURATION("5s")},
    {KEY(conf_origin_t, tls), .fields = origin_tls_fields},
    {KEY(conf_origin_t, timeouts), .fields = origin_timeout_fields},
    {KEY(conf_origin_t, health), .fields = health_fields, .finish = conf_finish_health},
    {0},
};

static const conf_field_t ttl_fields[] = {
    {.key = "default", .offset = offsetof(conf_ttl_t, fallback), DURATION("0s"), .example = "5m"},
    {KEY(conf_ttl_t, override), DURATION(NULL), .example = "5m"},
    {0},
};

static const conf_field_t key_fields[] = {
    {KEY(conf_key_t, ignore_query), NAMES(conf_read_parameter_pattern, "utm_*")},
    {KEY(conf_key_t, headers), NAMES(conf_read_header_name, "Accept-Language")},
    {KEY(conf_key_t, cookies), NAMES(conf_read_cookie_pattern, "currency")},
    {0},
};

static const conf_field_t bypass_fields[] = {
    {KEY(conf_bypass_t, cookies), NAMES(conf_read_cookie_pattern, "session*")},
    {KEY(conf_bypass_t, headers), NAMES(conf_read_header_name, "X-Preview")},
    {0},
};

static const conf_field_t rate_limit_fields[] = {
    {.key = "rate", .read = conf_read_rate, .example = "10/s", .abbreviates = true},
    {KEY(conf_rate_limit_t, burst), COUNT(NULL, CONF_MAX_RATE), .example = "20"},
    {KEY(conf_rate_limit_t, counts), ENUM("all", counted)},
    {0},
};

/* `set` is checked against `remove`, so it comes second. */
static const conf_field_t request_edit_fields[] = {
    {.key = "remove",
     .offset = offsetof(conf_route_t, request_headers.remove),
     NAMES(conf_read_removed_header, "Cookie")},
    {.key = "set", .read_any = conf_read_request_set, .example = "{Host: www.example.com}"},
    {0},
};

static const conf_field_t response_edit_fields[] = {
    {.key = "remove",
     .offset = offsetof(conf_route_t, response_headers.remove),
     NAMES(conf_read_removed_header, "X-Powered-By")},
    {.key = "set", .read_any = conf_read_response_set, .example = "{X-Frame-Options: DENY}"},
    {0},
};

static const conf_field_t route_fields[] = {
    {.key = "origin", .read = conf_read_later, .required = true, .example = "app"},
    {KEY(conf_route_t, name), .read = conf_read_label, .example = "assets"},
    {KEY(conf_route_t, host), .read = conf_read_route_host, .fallback = "*", .example = "www.example.com"},
    {KEY(conf_route_t, path), .read = conf_read_route_path, .fallback = "/", .example = "/static/"},
    {KEY(conf_route_t, cache), SWITCH("true")},
    {KEY(conf_route_t, client_cache_control), SWITCH("false")},
    {KEY(conf_route_t, purge_by_get), SWITCH("false")},
    {KEY(conf_route_t, set_cookie), ENUM("pass", cookie_rules)},
    {KEY(conf_route_t, ttl), .fields = ttl_fields, .finish = conf_finish_ttl},
    {KEY(conf_route_t, stale_while_revalidate), DURATION("0s")},
    {KEY(conf_route_t, stale_if_error), DURATION("5m")},
    {KEY(conf_route_t, stale_if_slow), DURATION(NULL), .example = "2s"},
    {KEY(conf_route_t, key), .fields = key_fields},
    {KEY(conf_route_t, bypass), .fields = bypass_fields},
    {KEY(conf_route_t, rate_limit), .fields = rate_limit_fields, .finish = conf_finish_rate_limit},
    {.key = "request_headers", .fields = request_edit_fields},
    {.key = "response_headers", .fields = response_edit_fields},
    {0},
};

static const conf_field_t purge_fields[] = {
    {KEY(conf_purge_t, allow), RANGES},
    {0},
};

static const conf_field_t limit_fields[] = {
    {KEY(conf_limits_t, request_head), SIZE("64KiB", SMALLEST_HEAD), .most = 16 * CONF_MIB},
    {KEY(conf_limits_t, response_head), SIZE("256KiB", SMALLEST_HEAD), .most = 16 * CONF_MIB},
    {KEY(conf_limits_t, request_body), SIZE("100MiB", 1)},
    {KEY(conf_limits_t, request_buffers), SIZE("16MiB", 64 * CONF_KIB)},
    {KEY(conf_limits_t, connections), COUNT("50000", MAX_CONNECTIONS)},
    {KEY(conf_limits_t, client_connections), COUNT(NULL, MAX_CONNECTIONS), .example = "100"},
    {KEY(conf_limits_t, transit_memory), SIZE("256MiB", 64 * CONF_KIB)},
    {0},
};

static const conf_field_t timeout_fields[] = {
    {KEY(conf_timeouts_t, head), TIMEOUT("10s")},    {KEY(conf_timeouts_t, idle), TIMEOUT("75s")},
    {KEY(conf_timeouts_t, stalled), TIMEOUT("60s")}, {KEY(conf_timeouts_t, collapse), TIMEOUT("5s")},
    {KEY(conf_timeouts_t, drain), DURATION("30s")},  {0},
};

static const conf_field_t log_fields[] = {
    {KEY(conf_log_t, level), ENUM("info", levels)},
    {.key = "access", .read = conf_read_access_log, .fallback = "off", .example = "stdout"},
    {KEY(conf_log_t, format), ENUM("combined", formats)},
    {0},
};

static const conf_field_t cluster_fields[] = {
    {KEY(conf_cluster_t, redis), .read = conf_read_redis, .example = "redis://127.0.0.1:6379"},
    {KEY(conf_cluster_t, ca), INPUT_FILE("ca.pem")},
    {KEY(conf_cluster_t, stream), .read = conf_read_label, .fallback = "crema:purges"},
    {KEY(conf_cluster_t, max_length), COUNT("100000", MAX_STREAM_LENGTH)},
    {0},
};

const conf_field_t conf_schema[] = {
    {KEY(conf_t, listen), .fields = listener_fields, .item_size = sizeof(conf_listener_t), .least = 1,
     .most = MAX_LISTENERS, .fallback = "127.0.0.1:8080"},
    {KEY(conf_t, admin), .fields = admin_fields, .finish = conf_finish_admin},
    {.key = "threads", .read = conf_read_threads, .fallback = "auto", .least = 1, .most = CONF_MAX_THREADS},
    {KEY(conf_t, trusted_proxies), RANGES},
    {KEY(conf_t, cache), .fields = cache_fields},
    {KEY(conf_t, origins), .read_any = conf_read_origins, .fields = origin_fields,
     .example = "{app: {servers: [http://127.0.0.1:3000]}}"},
    {KEY(conf_t, routes), .fields = route_fields, .item_size = sizeof(conf_route_t), .least = 1,
     .finish = conf_finish_route},
    {KEY(conf_t, purge), .fields = purge_fields},
    {KEY(conf_t, limits), .fields = limit_fields},
    {KEY(conf_t, timeouts), .fields = timeout_fields},
    {KEY(conf_t, log), .fields = log_fields},
    {KEY(conf_t, cluster), .fields = cluster_fields},
    {0},
};
