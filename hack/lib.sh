# shellcheck shell=bash
# Sourced by the scripts beside it: where things are, and where their tools are kept.
set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [ -z "${HOLDFAST_CACHE:-}" ]; then
    # Not under /root: PostgreSQL runs from here too, and never as root.
    if [ "$(id -u)" = 0 ]; then HOLDFAST_CACHE=/var/cache/holdfast; else HOLDFAST_CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/holdfast; fi
fi
export HOLDFAST_CACHE
export PATH=$HOLDFAST_CACHE/bin:$HOLDFAST_CACHE/venv/bin:$PATH:/usr/sbin:/sbin
export PYTHONPATH=$ROOT/hack PYTHONDONTWRITEBYTECODE=1
# Nothing here may reach the person's own cluster or cloud account.
export KUBECONFIG=/dev/null AWS_EC2_METADATA_DISABLED=true

say() { printf '==> %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

is_root() { [ "$(id -u)" = 0 ]; }

# Runs a command quietly, and shows its output only if it fails.
quietly() {
    local log status=0
    log=$(mktemp)
    "$@" >"$log" 2>&1 || status=$?
    if [ $status != 0 ]; then tail -n 60 "$log" >&2; fi
    rm -f "$log"
    return $status
}

build() {
    say "building the $1 preset"
    (cd "$ROOT" && quietly cmake --preset "$1" && quietly cmake --build --preset "$1" --parallel "$(nproc)")
}

# Runs a command in a new network namespace that has loopback and no route out.
offline() {
    local flags=(--net)
    is_root || flags+=(--map-current-user --keep-caps)
    unshare "${flags[@]}" sh -c 'ip link set lo up && exec "$@"' offline "$@"
}

use_buildah() {
    local store=$HOLDFAST_CACHE/containers driver=overlay
    # overlay is many times faster than vfs, but cannot sit on another overlay, as inside a container.
    mkdir -p "$store"
    if ! grep -qw overlay /proc/filesystems || [ "$(stat -fc %T "$store")" = overlayfs ]; then driver=vfs; fi
    export BUILDAH_ISOLATION=chroot
    # shellcheck disable=SC2034 # for the scripts that source this
    BUILDAH=(buildah --root "$store/$driver" --runroot "$store/run" --storage-driver "$driver")
}

# Starts the cluster, and has it removed when the script ends, however it does.
cluster_up() {
    [ ! -e /run/netns/holdfast-cluster ] || die "a cluster is up already; hack/cluster down ends it"
    trap '"$ROOT/hack/cluster" down' EXIT
    "$ROOT/hack/cluster" up
}
