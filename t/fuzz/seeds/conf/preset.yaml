origins: {a: {servers: http://a}}
routes:
  - origin: a
    preset: django
    path: /b/
    rewrite: {strip_prefix: /b}
    ttl: {default: 1h, status: {404: 1s}}
    cookies: {keep: [c]}
    key: {keep_query: [d], sort_query: true}
    ignore_vary: E
    upgrades: [tcp]
    limits: {request_body: 1g}
    timeouts: {stalled: 1s}
