x-shared: &shared {origin: app, ttl: {default: 1.5m, override: 1h30m}}
listen: [{address: "[::]:8443", proxy_protocol: true}, :80]
admin: {address: localhost:9000}
threads: ${CREMA_THREADS:-2}
trusted_proxies: [10.0.0.0/8, ::1]
cache: {memory: 1.5GiB, max_object_size: 1m, policy: lru, optimize: bytes, doorkeeper: on, keep: 1d, snapshot: /s}
origins:
  app:
    servers: [http://a:1, "https://[::1]", unix:a.sock]
    protocol: http2
    tls: {server_name: a.b}
    timeouts: {connect: 1s, first_byte: 2s, between_bytes: 3ms}
    health: {path: /up, interval: 1s}
routes:
  - <<: *shared
    name: a
    host: "*.a.b:1"
    path: /a/*.css
    set_cookie: strip
    key: {ignore_query: utm_*, headers: [A], cookies: [b]}
    bypass: {cookies: [c*], headers: [D]}
    request_headers: {set: {Host: h, E: "f\tg"}, remove: [H]}
    response_headers: {set: {I: j}, remove: K}
  - *shared
purge: {allow: 127.0.0.1}
limits: {request_head: 1k, response_head: 1k, request_body: 1, request_buffers: 1m, connections: 1}
timeouts: {head: 1s, idle: 1s, stalled: 1s, drain: 0}
log: {level: warn, access: stdout, format: json}
cluster: {redis: "redis://u:p%40@r:1/2", stream: s, max_length: 1}
