#!/usr/bin/env bash
# package.sh BUILD OUT: makes a .deb and a self-contained tarball in OUT from the finished build in BUILD.
set -euo pipefail
umask 022

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
build=$(realpath "$1")
out=$(realpath "$2")
version=$(sed -n 's/^CMAKE_PROJECT_VERSION:STATIC=//p' "$build/CMakeCache.txt")
architecture=$(dpkg --print-architecture)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Debian packages whose code is compiled into the program.
embedded_packages=(libjs-chart.js)
# Every system has these, and should go on supplying their security fixes. The tarball carries all other libraries.
system_libraries='^(ld-linux.*|ld64|lib(c|m|dl|rt|pthread|gcc_s|stdc[+][+]|ssl|crypto|z))[.]so'

stage() {
    DESTDIR=$1 cmake --install "$build" --prefix /usr --strip >/dev/null
}

library_dependencies() (
    # dpkg-shlibdeps will run only in something that looks like a source package.
    mkdir "$work/debian"
    touch "$work/debian/control"
    cd "$work"
    dpkg-shlibdeps --warnings=0 -O "$1" | sed 's/^shlibs:Depends=//'
)

write_copyright() {
    local package
    cat "$here/../../LICENSE"
    for package in "${embedded_packages[@]}"; do
        printf '\nThe program contains %s, under these terms:\n\n' "$package"
        cat "/usr/share/doc/$package/copyright"
    done
}

write_control() {
    local root=$1 libraries size script
    mkdir "$root/DEBIAN"
    libraries=$(library_dependencies "$root/usr/bin/crema")
    size=$(du -sk "$root" | cut -f1)
    sed -e "s/@version@/$version/" -e "s/@architecture@/$architecture/" -e "s/@size@/$size/" \
        -e "s/@libraries@/$libraries/" "$here/debian/control" >"$root/DEBIAN/control"
    (cd "$root" && find etc -type f -printf '/%p\n' | sort >DEBIAN/conffiles)
    (cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
    for script in postinst prerm postrm; do
        install -m 755 "$here/debian/$script.sh" "$root/DEBIAN/$script"
    done
}

make_deb() {
    local root=$work/deb file=$out/crema_${version}_$architecture.deb
    stage "$root"
    gzip -9n "$root/usr/share/man/man1/crema.1"
    install -D -m 644 "$here/debian/logrotate" "$root/etc/logrotate.d/crema"
    install -D -m 644 "$here/debian/lintian-overrides" "$root/usr/share/lintian/overrides/crema"
    sed -e "s/@version@/$version/" -e "s/@date@/$(date -Rr "$build/crema")/" "$here/debian/changelog" |
        gzip -9n >"$root/usr/share/doc/crema/changelog.gz"
    strip --remove-section=.comment "$root/usr/bin/crema"
    rm "$root/usr/share/doc/crema/LICENSE"
    write_copyright >"$root/usr/share/doc/crema/copyright"
    write_control "$root"
    dpkg-deb --root-owner-group --build "$root" "$file" >/dev/null
    echo "$file"
}

# dpkg may know a library by its path under /lib or under /usr/lib.
package_of() {
    dpkg-query --search "*/$(basename "$(dirname "$1")")/$(basename "$1")" | sed -n '1s/:.*//p'
}

# add_licence PACKAGE FOLDER: with the full texts that its copyright file only points to.
add_licence() {
    local text
    install -D -m 644 "/usr/share/doc/$1/copyright" "$2/$1.copyright"
    for text in /usr/share/common-licenses/*; do
        if grep -qwF "$text" "$2/$1.copyright"; then cp -L "$text" "$2/"; fi
    done
    dpkg-query -W -f '${Package} ${Version}: Debian source package ${source:Package}\n' "$1" >>"$2/SOURCES"
}

bundle_libraries() {
    local root=$1 libraries name path package packages=("${embedded_packages[@]}")
    libraries=$(ldd "$root/bin/crema" | awk -v skip="$system_libraries" '$2 == "=>" && $1 !~ skip { print $1, $3 }')
    while read -r name path; do
        install -D -m 644 "$path" "$root/lib/crema/$name"
        packages+=("$(package_of "$path")")
    done <<<"$libraries"
    for package in $(printf '%s\n' "${packages[@]}" | sort -u); do
        add_licence "$package" "$root/share/doc/crema/licences"
    done
    # Unlike a RUNPATH, an RPATH also finds what the libraries themselves need.
    patchelf --force-rpath --set-rpath "\$ORIGIN/../lib/crema" "$root/bin/crema"
}

make_tarball() {
    local name=crema-$version-linux-$architecture
    stage "$work/tar"
    mv "$work/tar/usr" "$work/$name"
    mv "$work/tar/etc" "$work/$name/"
    # The unit suits the place that docs/install.md unpacks to.
    sed -i 's|/usr/bin/crema|/opt/crema/bin/crema|' "$work/$name/lib/systemd/system/crema.service"
    bundle_libraries "$work/$name"
    tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner -czf "$out/$name.tar.gz" "$name"
    echo "$out/$name.tar.gz"
}

make_deb
make_tarball
