#include "conf/schema.h"

#include "conf/fields.h"
#include "conf/origins.h"
#include "conf/routes.h"
#include "conf/urls.h"

#define CERTIFICATE_FILE(text) .read = conf_read_certificate_file, .show = CONF_SHOW_PATH, .example = (text)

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
static const char *const levels[] = {"debug", "info", "warn", "error", NULL};
static const char *const formats[] = {"combined", "json", NULL};

static const conf_field_t certificate_fields[] = {
    {KEY(conf_certificate_t, certificate), CERTIFICATE_FILE("cert.pem"), .required = true},
    {KEY(conf_certificate_t, key), CERTIFICATE_FILE("key.pem"), .required = true},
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

static const conf_field_t disk_fields[] = {
    {KEY(conf_disk_t, path), .read = conf_read_output_folder, .show = CONF_SHOW_PATH, .example = "/var/cache/crema"},
    {KEY(conf_disk_t, size), SIZE(NULL, CONF_MIB), .example = "10GiB"},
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
    {KEY(conf_cache_t, snapshot), .read = conf_read_output_path, .show = CONF_SHOW_PATH, .example = "cache.snapshot"},
    {KEY(conf_cache_t, snapshot_interval), TIMEOUT("5m")},
    {KEY(conf_cache_t, disk), .fields = disk_fields, .example = "{path: /var/cache/crema, size: 10GiB}"},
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
    {KEY(conf_health_t, path), .read = conf_read_health_path, .example = "/healthz", .leads = true},
    {KEY(conf_health_t, interval), TIMEOUT("5s")},
    {0},
};

static const conf_field_t origin_fields[] = {
    {KEY(conf_origin_t, servers), .read = conf_read_server, .show = CONF_SHOW_SERVER,
     .item_size = sizeof(conf_server_t), .required = true, .least = 1, .example = "http://127.0.0.1:3000"},
    {KEY(conf_origin_t, protocol), ENUM("auto", protocols)},
    {KEY(conf_origin_t, max_requests), COUNT(NULL, MAX_CONNECTIONS), .example = "200"},
    {KEY(conf_origin_t, queue_timeout), DURATION("5s")},
    {KEY(conf_origin_t, tls), .fields = origin_tls_fields},
    {KEY(conf_origin_t, timeouts), .fields = origin_timeout_fields},
    {KEY(conf_origin_t, health), .fields = health_fields},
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
    {.key = "access",
     .read = conf_read_access_log,
     .show = CONF_SHOW_ACCESS_LOG,
     .fallback = "off",
     .example = "stdout"},
    {KEY(conf_log_t, format), ENUM("combined", formats)},
    {0},
};

static const conf_field_t cluster_fields[] = {
    {KEY(conf_cluster_t, redis), .read = conf_read_redis, .show = CONF_SHOW_REDIS, .example = "redis://127.0.0.1:6379"},
    {KEY(conf_cluster_t, ca), INPUT_FILE("ca.pem")},
    {KEY(conf_cluster_t, stream), .read = conf_read_label, .fallback = "crema:purges"},
    {KEY(conf_cluster_t, max_length), COUNT("100000", MAX_STREAM_LENGTH)},
    {0},
};

const conf_field_t conf_schema[] = {
    {KEY(conf_t, listen), .fields = listener_fields, .item_size = sizeof(conf_listener_t), .least = 1,
     .most = MAX_LISTENERS, .fallback = "127.0.0.1:8080"},
    {KEY(conf_t, acme_challenges), .read = conf_read_input_folder, .show = CONF_SHOW_PATH,
     .example = "/var/lib/crema/acme"},
    {KEY(conf_t, admin), .fields = admin_fields, .finish = conf_finish_admin},
    {.key = "threads", .read = conf_read_threads, .fallback = "auto", .least = 1, .most = CONF_MAX_THREADS},
    {KEY(conf_t, trusted_proxies), RANGES},
    {KEY(conf_t, cache), .fields = cache_fields},
    {KEY(conf_t, origins), .read_any = conf_read_origins, .fields = origin_fields,
     .example = "{app: {servers: [http://127.0.0.1:3000]}}"},
    {KEY(conf_t, routes), .fields = conf_route_fields, .item_size = sizeof(conf_route_t), .least = 1,
     .most = CONF_MAX_ROUTES, .finish = conf_finish_route},
    {KEY(conf_t, purge), .fields = purge_fields},
    {KEY(conf_t, limits), .fields = limit_fields},
    {KEY(conf_t, timeouts), .fields = timeout_fields},
    {KEY(conf_t, log), .fields = log_fields},
    {KEY(conf_t, cluster), .fields = cluster_fields},
    {0},
};
