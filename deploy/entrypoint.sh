#!/bin/sh
# The image's entry point. It is `cleat`, except that a node gets a heap to fit its container's memory limit.
set -eu
if [ "${1-}" != serve ]; then exec cleat "$@"; fi
flag=$(node -e 'import("/opt/cleat/dist/server/memory.js").then(({ heapFlag }) => console.log(heapFlag()))')
exec node ${flag:+"$flag"} /opt/cleat/bin/cleat.js "$@"
