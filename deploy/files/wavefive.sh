#!/bin/sh
# The service's user has no home for numba to fall back on; anyone else must not write to its cache.
if [ -O /var/cache/wavefive ]; then
    export NUMBA_CACHE_DIR=/var/cache/wavefive
fi
exec /opt/wavefive/venv/bin/wavefive "$@"
