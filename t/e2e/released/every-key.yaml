# Every key that has been released. The test writes the files that it names.
x-shared: &shared {origin: app}
listen:
  - 127.0.0.1:8080
  - address: 127.0.0.1:8443
    tls: {certificate: site.pem, key: site.key}
    proxy_protocol: true
  - address: 127.0.0.1:8444
    tls: [{certificate: site.pem, key: site.key}]
admin: {address: 127.0.0.1:8081, token_file: token}
threads: ${CREMA_UNSET:-auto}
trusted_proxies: [127.0.0.0/8]
purge: {allow: [127.0.0.1]}
cache:
  memory: 64MiB
  max_object_size: 1MiB
  policy: w-tinylfu
  optimize: bytes
  doorkeeper: true
  keep: 1h
  snapshot: cache.snapshot
  snapshot_interval: 5m
origins:
  app:
    servers: [https://127.0.0.1:3000]
    protocol: http2
    tls: {ca: ca.pem, server_name: site.test}
    timeouts: {connect: 5s, first_byte: 60s, between_bytes: 60s}
    health: {path: /up, interval: 5s}
  plain: {servers: [http://127.0.0.1:3001, unix:app.socket], protocol: http1}
  either: {servers: [http://127.0.0.1:3002], protocol: auto}
routes:
  - name: pages
    origin: app
    host: site.test
    path: /pages
    cache: true
    ttl: {default: 1m, override: 5m}
    stale_while_revalidate: 10s
    stale_if_error: 5m
    set_cookie: strip
    client_cache_control: true
    key: {ignore_query: [utm_*], headers: [X-Tenant], cookies: [language]}
    bypass: {headers: [X-Preview], cookies: [session]}
    request_headers: {set: {X-Via: crema}, remove: [X-Debug]}
    response_headers: {set: {X-Frame-Options: DENY}, remove: [Server]}
  - {origin: plain, path: /plain, set_cookie: store}
  - {origin: either, path: /either, set_cookie: pass}
  - <<: *shared
limits: {request_head: 64KiB, response_head: 256KiB, request_body: 100MiB, request_buffers: 16MiB, connections: 500}
timeouts: {head: 10s, idle: 75s, stalled: 60s, drain: 30s}
log: {level: warn, access: access.log, format: json}
cluster: {redis: "redis://127.0.0.1:6379/0", stream: "crema:purges", max_length: 100000}
