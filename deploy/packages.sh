# shellcheck shell=bash
# The Debian packages that ringcache needs, by purpose. Source this file, then call
#
#     install_packages build test
#
# "a|b" is the first of the two that Debian's release has. "a:cmd" is needed only if there is no
# command of that name, for tools that people often install from elsewhere.

packages_of() {
    case $1 in
    build)
        echo build-essential meson ninja-build pkg-config libevent-dev libcjson-dev \
            libcurl4-openssl-dev libssl-dev libxxhash-dev 'libllhttp-dev|node-llhttp' \
            liblua5.1-0-dev lua-bitop-dev
        ;;
    demo)
        echo curl jq
        ;;
    test)
        echo check python3-pytest python3-pytest-xdist curl jq ccache git openssl \
            etcd-server etcd-client iproute2 nftables \
            redis-server redis-tools python3-redis python3-django-redis python3-flask-caching \
            python3-limits php-cli php-redis php-illuminate-cache php-illuminate-redis \
            php-symfony-cache ruby-redis ruby-activesupport ruby-rack-attack \
            nodejs:node npm:npm chromium chromium-driver python3-selenium fonts-dejavu-core \
            prometheus prometheus-redis-exporter python3-jsonschema python3-yaml systemd libfaketime
        packages_of deb
        ;;
    deb)
        echo dpkg-dev help2man
        ;;
    lint)
        echo clang-format clang-tidy shellcheck flake8 mypy git
        ;;
    fuzz)
        echo clang libclang-rt-dev
        ;;
    bench)
        echo python3 nginx-light memcached redis-server redis-tools nutcracker webdis wrk xz-utils
        ;;
    *)
        echo "no package group is called '$1'" >&2
        return 1
        ;;
    esac
}

is_installed() {
    local entry=$1 package
    if [[ $entry == *:* ]]; then
        command -v "${entry#*:}" >/dev/null
        return
    fi
    for package in ${entry//|/ }; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] && return
    done
    return 1
}

package_to_install() {
    local entry=${1%:*}
    if [[ $entry == *'|'* && $(LC_ALL=C apt-cache policy "${entry%|*}") != *'Candidate: '[0-9]* ]]; then
        echo "${entry#*|}"
    else
        echo "${entry%|*}"
    fi
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

installed_packages() {
    dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p' | sort -u
}

# Debian starts and enables a server when it installs one. The tests and benchmarks run their own,
# on free ports, so undo that for the packages that were not there before.
disable_new_services() {
    local before=$1 package unit
    for package in $(comm -13 <(echo "$before") <(installed_packages)); do
        case $package in
        etcd-server | redis-server | prometheus | nginx-common | memcached | nutcracker | webdis)
            unit=${package%-common}
            [[ $unit == etcd-server ]] && unit=etcd
            if [[ -d /run/systemd/system ]]; then
                as_root systemctl --quiet disable --now "$unit"
            elif [[ -x /etc/init.d/$unit ]]; then
                as_root invoke-rc.d --quiet "$unit" stop
                as_root update-rc.d "$unit" disable
            fi || echo "could not disable the service $unit" >&2
            ;;
        esac
    done
}

install_packages() {
    local group entries='' entry missing=() chosen=() before status=0
    for group in "$@"; do
        entries+=" $(packages_of "$group")" || return
    done
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian, so nothing is installed for you. You need the equivalents of:" >&2
        xargs -n 1 <<<"$entries" | sed 's/:.*//; s/|.*//' | sort -u | xargs | fold -s >&2
        return
    fi

    for entry in $(xargs -n 1 <<<"$entries" | sort -u); do
        is_installed "$entry" || missing+=("$entry")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)) && ! command -v sudo >/dev/null; then
        echo "Missing Debian packages, which only root can install: ${missing[*]%:*}" >&2
        return 1
    fi

    echo "Installing missing Debian packages: ${missing[*]%:*}" >&2
    # One unreachable source should not stop an install that the others can serve.
    as_root apt-get update -qq >&2 || true
    for entry in "${missing[@]}"; do
        chosen+=("$(package_to_install "$entry")")
    done
    before=$(installed_packages)
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        --no-remove -o DPkg::Lock::Timeout=120 -o Dpkg::Use-Pty=0 "${chosen[@]}" >/dev/null || status=$?
    disable_new_services "$before"
    return "$status"
}
