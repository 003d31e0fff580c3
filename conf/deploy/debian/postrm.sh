#!/bin/sh
# The user stays even after a purge: files elsewhere may belong to it.
set -e
if [ "$1" = purge ]; then
    rm -rf /var/lib/crema /var/cache/crema /var/log/crema
fi
if [ -d /run/systemd/system ]; then
    systemctl --system daemon-reload || true
fi
