#!/usr/bin/env bash
# Builds snmchoice for ARM64 Linux, and runs it in Debian's arm64 R under qemu-user.
# Needs Debian 12, root, and a host R of the same version as Debian's arm64 R.
#   arm.sh setup | build PACKAGE_DIR | run SCRIPT.R [ARGUMENTS]
# Nothing is registered with binfmt_misc, and dpkg gets no new architecture.
# It builds with clang, as a Mac does. For gcc, set ARM_CC=aarch64-linux-gnu-gcc.
set -euo pipefail
W=${WORK:-${XDG_CACHE_HOME:-$HOME/.cache}/snmchoice/arm}
root=$W/root
home=$root/usr/lib/R

unpack_r() {
  mkdir -p "$W"/apt/{lists/partial,cache/archives/partial} "$root"
  : >"$W/apt/status"
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State::Lists=$W/apt/lists" -o "Dir::State::status=$W/apt/status"
    -o "Dir::Cache=$W/apt/cache" -o APT::Sandbox::User=root)
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends \
    r-base-core r-cran-{bit64,callr,cli,codetools,data.table,generics,lmtest,mass,matrix,sandwich} \
    r-cran-{stringi,survival,testthat,tibble,withr}
  for deb in "$W"/apt/cache/archives/*.deb; do dpkg -x "$deb" "$root"; done
  # No maintainer script has run: do what they would. Absolute links would lead to the host's files.
  find "$root" -type l -lname '/*' | while read -r link; do ln -sfn "$root$(readlink "$link")" "$link"; done
  local libs=$root/usr/lib/aarch64-linux-gnu
  ln -sf blas/libblas.so.3 lapack/liblapack.so.3 "$libs/"
  ln -sf libblas.so.3 "$libs/libblas.so"
  ln -sf liblapack.so.3 "$libs/liblapack.so"
  [ -e "$root/etc/R/Renviron" ] || cp "$home/etc/Renviron.ucf" "$root/etc/R/Renviron"
  # The launcher is a shell script, run by the host. It calls qemu, so that child processes work too.
  sed -i -E "s#(R_(HOME|SHARE|INCLUDE|DOC)_DIR=)/usr#\1$root/usr#" "$root/usr/bin/R" "$home/bin/R"
  sed -i -E "/^R_LIBS/s#/usr/(local/)?lib/R#$root&#g" "$root"/etc/R/Renviron{,.site} # else it loads x86 packages
  mv "$home/bin/exec/R" "$home/bin/exec/R.arm64"
  mv "$home/bin/Rscript" "$home/bin/Rscript.arm64"
  local qemu="qemu-aarch64 -cpu neoverse-n1 -L $root -E LD_LIBRARY_PATH=$home/lib"
  printf '#!/bin/sh\nexec %s %s "$@"\n' "$qemu" "$home/bin/exec/R.arm64" >"$home/bin/exec/R"
  printf '#!/bin/sh\nRHOME=%s exec %s %s "$@"\n' "$home" "$qemu" "$home/bin/Rscript.arm64" >"$home/bin/Rscript"
  chmod +x "$home/bin/exec/R" "$home/bin/Rscript"
}

# The host's R installs: R code and byte code are the same everywhere. Only the compiler differs.
cross_install() {
  mkdir -p "$W/lib"
  cat >"$W/Makevars" <<END
CC = ${ARM_CC:-clang --target=aarch64-linux-gnu}
CFLAGS = $2
CXX = aarch64-linux-gnu-g++
CXXFLAGS = $2
LDFLAGS = -L$root/usr/lib/aarch64-linux-gnu
LIBR = -L$home/lib -lR
END
  R_MAKEVARS_USER=$W/Makevars MAKEFLAGS="-s -j2" R CMD INSTALL --preclean --clean --no-docs --no-test-load -l "$W/lib" "$1"
}

setup() {
  dpkg -s qemu-user g++-aarch64-linux-gnu >/dev/null 2>&1 ||
    apt-get install -y --no-install-recommends qemu-user g++-aarch64-linux-gnu
  [ ! -e "$W/ready" ] || return 0
  rm -rf "${W:?}"/{root,lib}
  unpack_r
  # Debian does not have it.
  cross_install "$(Rscript -e 'cat(download.packages("nanoparquet", commandArgs(TRUE), quiet = TRUE)[2])' "$W")" -O0
  touch "$W/ready"
}

build() { cross_install "$1" -O2; }

run() { R_LIBS=$W/lib "$home/bin/Rscript" "$@"; }

"$@"
