#!/bin/sh
# kernels.sh build|use COMMAND...: run a command that fills the image's kernel cache, or one that starts from it.
set -eu

# Numba keeps machine code for one kind of processor, and an image runs on others than the one that built it.
if [ "$(uname -m)" = x86_64 ]; then
    export NUMBA_CPU_NAME=x86-64-v2 NUMBA_CPU_FEATURES=+sse4.2,+popcnt,+crc32
else
    export NUMBA_CPU_NAME=generic
fi

NUMBA_CACHE_DIR="$(dirname "$0")/kernels"
if [ "$1" = use ]; then
    # Numba reads only a cache that it could write to, and the image may be mounted read-only.
    copy="${TMPDIR:-/tmp}/feed-monitor-kernels"
    mkdir -p "$copy"
    cp -R "$NUMBA_CACHE_DIR/." "$copy"
    NUMBA_CACHE_DIR="$copy"
fi
export NUMBA_CACHE_DIR

shift
exec "$@"
