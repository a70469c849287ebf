#!/usr/bin/env bash
# For `gcc -wrapper`. Debian's gcc for Windows is patched never to emit an aligned vector move, which
# hides what Rtools' gcc would do. This aligns every wide move to or from the stack before assembly.
set -euo pipefail
if [[ $1 == *as ]]; then
  sed -i -E '/%[yz]mm/ { /\(%r[sb]p[,)]/ { s/\bvmovup/vmovap/; s/\bvmovdqu(32|64)?\b/vmovdqa\1/ } }' "${@: -1}"
fi
exec "$@"
