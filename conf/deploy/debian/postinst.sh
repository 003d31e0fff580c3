#!/bin/sh
# A first install starts nothing, since the configuration has yet to name an origin. An upgrade replaces what runs.
set -e

main_pid() {
    pid=$(systemctl show --property=MainPID --value crema.service 2>/dev/null) || true
    echo "${pid:-0}"
}

# SIGUSR2 would kill a crema from before the hand-over. A later one catches it, or blocks it while it starts: that is
# bit 11 of these masks.
survives_sigusr2() {
    grep -qsE '^Sig(Cgt|Blk):.*[89a-f]..$' "/proc/$1/status"
}

# A failed upgrade leaves the old process serving, so it does not fail the installation.
upgrade_service() {
    old=$(main_pid)
    [ "$old" != 0 ] || return 0
    if ! survives_sigusr2 "$old"; then
        deb-systemd-invoke try-restart crema.service || true
        return 0
    fi
    kill -USR2 "$old" || return 0
    for _ in $(seq 150); do
        [ "$(main_pid)" = "$old" ] || return 0
        sleep 0.1
    done
    echo "The old crema still serves. journalctl -u crema says whether it is handing over, or why it did not." >&2
}

if [ "$1" = configure ]; then
    getent group crema >/dev/null || groupadd --system crema
    getent passwd crema >/dev/null ||
        useradd --system --gid crema --home-dir /var/lib/crema --no-create-home --shell /usr/sbin/nologin crema
    [ -d /var/lib/crema ] || install -d -o crema -g crema -m 700 /var/lib/crema
    [ -d /var/cache/crema ] || install -d -o crema -g crema -m 700 /var/cache/crema
    [ -d /var/log/crema ] || install -d -o crema -g crema -m 750 /var/log/crema

    if [ -d /run/systemd/system ]; then
        systemctl --system daemon-reload || true
        [ -z "$2" ] || upgrade_service
    fi
    [ -n "$2" ] || echo "Name your origin in /etc/crema/proxy.yaml, then: systemctl enable --now crema"
fi
