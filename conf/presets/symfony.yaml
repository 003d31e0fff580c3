# Symfony. A response is private unless its controller says otherwise. A site may name its session and remember-me
# cookies as it likes, so every cookie but a tracker's skips the cache.
routes:
  # Bundles' files, and what Encore and AssetMapper build.
  - <<: *static
    path_regex: '^/(bundles|build)/.*\.(css|js|png|jpe?g|gif|svg|webp|avif|ico|woff2?|ttf)$|^/assets/.*\.(css|js)$'

  - name: private
    path_regex: '^/(admin|login|logout|_profiler|_wdt)(/|$)'
    cache: false

  - name: pages
    ttl: {max: 10m}
    cookies: {remove: *tracking_cookies}
    key: {ignore_query: *tracking_parameters}
    bypass:
      cookies: [PHPSESSID, REMEMBERME]
      cookies_except: []
      headers: *credentials
