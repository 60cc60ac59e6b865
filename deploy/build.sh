# shellcheck shell=bash
# What the scripts that build ringcache share. Source it; it brings packages.sh along.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

# build_in DIRECTORY [meson options]: brings a build up to date, and is quiet unless that fails.
# The options count only when the directory is new.
build_in() (
    local directory=$1 output
    shift
    mkdir -p "$directory"
    exec 9<"$directory"
    flock 9
    if [[ ! -f $directory/build.ninja ]]; then
        echo "Building in $directory ..." >&2
        # Unless CC is set, meson uses ccache where it finds one, which only slows a first build.
        export CC=${CC:-cc}
        output=$(meson setup "$directory" "$root" "$@" 2>&1) || { echo "$output" >&2 && exit 1; }
    fi
    output=$(ninja -C "$directory" 2>&1) || { echo "$output" >&2 && exit 1; }
)
