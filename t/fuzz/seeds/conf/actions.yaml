routes:
  - {scheme: http, methods: [GET], clients: [10.0.0.0/8], redirect: "https://www.{host}{target}"}
  - {path_regex: '^/p/(\d+)$', redirect: {to: "/q/{1}?{query}", status: 301}}
  - {path: /a, respond: {status: 403, body: "a\n$${b}", type: a/b}, rate_limit: 1/s}
  - {path: /a/b, respond: 204}
