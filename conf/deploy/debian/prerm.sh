#!/bin/sh
set -e
if [ "$1" = remove ] && [ -d /run/systemd/system ]; then
    deb-systemd-invoke stop crema.socket crema.service || true
    deb-systemd-invoke disable crema.socket crema.service || true
fi
