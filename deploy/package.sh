#!/usr/bin/env bash
# Builds the Debian package for this machine's release and architecture, and prints its path.
#
#     deploy/package.sh [DIRECTORY]     where to put it; the default is build-package/
set -euo pipefail
# shellcheck source=deploy/build.sh
source "$(dirname "$0")/build.sh"

declare -rA PURPOSE=(
    [master]='run a ringcache cluster'
    [balancer]="serve a ringcache cluster's keys over HTTP and the Redis protocol"
    [childnode]="hold a share of a ringcache cluster's data"
)

build_programs() (
    eval "$(DEB_BUILD_MAINT_OPTIONS=hardening=+all dpkg-buildflags --export=sh)"
    build_in "$build" --buildtype=plain
)

stage_files() {
    local role
    install -d "$stage/usr/share/man/man1"
    for role in "${!PURPOSE[@]}"; do
        install -D --strip -t "$stage/usr/bin" "$build/$role/ringcache-$role"
        help2man --no-info --name "${PURPOSE[$role]}" --include "$root/deploy/debian/manual.h2m" \
            "$stage/usr/bin/ringcache-$role" |
            gzip -9n >"$stage/usr/share/man/man1/ringcache-$role.1.gz"
    done
    install -D -m 644 -t "$stage/lib/systemd/system" "$root"/deploy/systemd/*.service
    install -D -m 644 -t "$stage/etc/ringcache" "$root"/deploy/systemd/*.env
    install -D -m 644 -t "$stage/usr/share/ringcache" "$root/deploy/prometheus/alerts.yml"
    install -D -m 644 -t "$stage/usr/share/doc/ringcache" "$root"/docs/*
}

# dpkg-shlibdeps insists on a source package's folder around it.
library_packages() (
    cd "$scratch"
    install -D /dev/null debian/control
    dpkg-shlibdeps -O "$stage"/usr/bin/* | sed 's/^shlibs:Depends=//'
)

stage_control() (
    local libraries
    cd "$stage"
    install -D -t DEBIAN "$root"/deploy/debian/{postinst,prerm,postrm}
    libraries=$(library_packages)
    find etc -type f -printf '/%p\n' | sort >DEBIAN/conffiles
    find lib usr -type f -exec md5sum {} + | sort -k 2 >DEBIAN/md5sums
    cat >DEBIAN/control <<END
Package: ringcache
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-Local build} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk --apparent-size --exclude DEBIAN | cut -f 1)
Depends: $libraries, adduser
Suggests: etcd-server
Section: database
Priority: optional
Description: distributed in-memory cache that grows by itself
 A cluster of a master, balancers and child nodes. Clients reach any balancer
 over HTTP or the Redis protocol. The master adds nodes as the data grows, and
 replaces those that fail, while the cluster goes on serving.
END
)

if (($# > 1)) || [[ ${1-} == -* ]]; then
    echo "Usage: deploy/package.sh [DIRECTORY]" >&2
    exit 2
fi
umask 022
build=$root/build-package
output=${1:-$build}
install_packages build deb
build_programs

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
stage=$scratch/debian/ringcache
version=$("$build/master/ringcache-master" --version | cut -d ' ' -f 2)
architecture=$(dpkg --print-architecture)
stage_files
stage_control

mkdir -p "$output"
package=$(realpath "$output")/ringcache_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$stage" "$package" >/dev/null
echo "$package"
