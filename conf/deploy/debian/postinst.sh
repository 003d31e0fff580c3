#!/bin/sh
# A first install starts nothing, since the configuration has yet to name an origin. An upgrade restarts what runs.
set -e
[ "$1" = configure ] || exit 0

getent group crema >/dev/null || groupadd --system crema
getent passwd crema >/dev/null ||
    useradd --system --gid crema --home-dir /var/lib/crema --no-create-home --shell /usr/sbin/nologin crema
[ -d /var/lib/crema ] || install -d -o crema -g crema -m 700 /var/lib/crema
[ -d /var/log/crema ] || install -d -o crema -g crema -m 750 /var/log/crema

if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || true
    [ -z "$2" ] || systemctl try-restart crema.service || true
fi
[ -n "$2" ] || echo "Name your origin in /etc/crema/proxy.yaml, then: systemctl enable --now crema"
