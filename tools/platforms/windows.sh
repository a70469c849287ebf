#!/usr/bin/env bash
# Cross-builds R for Windows (UCRT) from Debian's source package, builds snmchoice for it with
# R's own Windows makefiles, and runs it under wine. Needs Debian 12 and root.
#   windows.sh setup | build PACKAGE_DIR | run SCRIPT.R [ARGUMENTS] | stop
# This R has no ICU, curl, Tcl/Tk, bitmap devices or byte-compiled base packages.
# With WIN_1252=1, R runs in code page 1252 rather than UTF-8.
# Send output to a file: wine's services inherit a pipe and keep it open.
set -euo pipefail
W=${WORK:-${XDG_CACHE_HOME:-$HOME/.cache}/snmchoice/windows}
RH=$W/src/R-patched
here=$(dirname "$(realpath "$0")")
export WINEPREFIX=$W/prefix WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=" LANG=C.UTF-8 TMPDIR=$W/tmp
unset DISPLAY R_HOME
cross() { PATH=$W/bin:$PATH "$@"; }

sources() {
  mkdir -p "$W"/{apt/{lists/partial,cache,sources},src,tmp}
  sed 's/^Types: deb$/Types: deb-src/' /etc/apt/sources.list.d/debian.sources >"$W/apt/sources/debian.sources"
  local apt=(apt-get -qq -o "Dir::Etc::SourceParts=$W/apt/sources" -o "Dir::State::Lists=$W/apt/lists"
    -o "Dir::Cache=$W/apt/cache" -o APT::Sandbox::User=root)
  cd "$W/src"
  "${apt[@]}" update
  "${apt[@]}" source --tar-only --download-only r-base pcre2 bzip2 xz-utils \
    r-cran-{cli,testthat,brio,magrittr,digest,glue,diffobj,fansi,ellipsis}
  Rscript -e 'invisible(download.packages(c("rlang", "data.table", "nanoparquet"), "."))'
  for tarball in *.tar.*z; do tar xf "$tarball"; done
}

# As in Rtools: plain names on the PATH, UCRT, and static run-time libraries. OPT overrides -O.
toolchain() {
  mkdir -p "$W"/{bin,tmp,ext/{include,lib/x64}}
  x86_64-w64-mingw32-gcc-posix -dumpspecs | sed 's/-lmsvcrt/-lucrt -lmsvcrt/' >"$W/ucrt.specs" # msvcrt only for winpthread's _setjmp
  for tool in gcc g++ gfortran; do
    cat >"$W/bin/$tool" <<END
#!/bin/sh
case " \$* " in *" -MM "*) while [ \$# -gt 0 ]; do [ "\$1" = -o ] && : >"\$2"; shift; done; exit 0 ;; esac
exec x86_64-w64-mingw32-$tool-posix -specs=$W/ucrt.specs -D_UCRT -D__MSVCRT_VERSION__=0xE00 -static-libgcc \
  -L$W/ext/lib/x64 "\$@" \${OPT:-}
END
    chmod +x "$W/bin/$tool"
  done
  for tool in ar as nm ranlib dlltool strip; do ln -sf "/usr/bin/x86_64-w64-mingw32-$tool" "$W/bin/$tool"; done
  printf '#!/bin/sh\nexec x86_64-w64-mingw32-windres "$@"\n' >"$W/bin/windres" && chmod +x "$W/bin/windres"
  ln -sf /usr/x86_64-w64-mingw32/include/windows.h "$W/ext/include/Windows.h" # for digest
  for library in gomp gfortran quadmath pthread winpthread stdc++ z; do
    ln -sf "$(x86_64-w64-mingw32-gcc-posix -print-file-name="lib$library.a")" "$W/ext/lib/x64/"
  done
}

libraries() {
  local lib=$W/ext/lib/x64 include=$W/ext/include
  cd "$W"/src/bzip2-*/
  cross gcc -w -O1 -c {blocksort,huffman,crctable,randtable,compress,decompress,bzlib}.c
  cross ar rcs "$lib/libbz2.a" ./*.o && cp bzlib.h "$include"
  cd "$W"/src/pcre2-*/src
  cp config.h.generic config.h && cp pcre2.h.generic pcre2.h && cp pcre2_chartables.c.dist pcre2_chartables.c
  cross gcc -w -c -DHAVE_CONFIG_H -DPCRE2_CODE_UNIT_WIDTH=8 -DPCRE2_STATIC -DSUPPORT_UNICODE -DHAVE_MEMMOVE \
    $(ls pcre2_*.c | grep -vE 'jit_(match|misc|test)|dftables|fuzz|printint|ucptables')
  cross ar rcs "$lib/libpcre2-8.a" ./*.o && cp pcre2.h "$include"
  cd "$W"/src/xz-[0-9]*/src/liblzma
  cross gcc -w -O1 -c -DHAVE_CONFIG_H -DLZMA_API_STATIC -DTUKLIB_SYMBOL_PREFIX=lzma_ -I../../windows/vs2019 -I../common \
    -I{api,common,check,lz,rangecoder,lzma,delta,simple} $(ls {common,check,lz,rangecoder,lzma,delta,simple}/*.c |
      grep -vE 'tablegen|_small|_mt|outqueue|hardware')
  cross ar rcs "$lib/liblzma.a" ./*.o && cp -r api/lzma api/lzma.h "$include"
}

r_core() {
  cd "$RH/src/gnuwin32"
  printf 'USE_ICU =\nUSE_CAIRO =\nLOCAL_SOFT = %s\n' "$W/ext" >MkRules.local
  sed -i '/Rpwd.exe/d' fixed/Makefile
  sed -i 's/Rterm.exe/Rterm/' fixed/Makeconf
  sed -i 's/-DHAVE_CURL_CURL_H -DHAVE_LIBCURL -DCURL_STATICLIB//; s/\$(CURL_LIBS)//' ../modules/internet/Makefile.win
  sed -i 's/-DHAVE_PNG -DHAVE_JPEG -DHAVE_TIFF//; s/-lpng -ltiff -ljpeg -lzstd -lz -lwebp/-lz/' ../library/grDevices/src/Makefile.win
  printf 'int R_SaveAs%s() { return 0; }\n' Png Jpeg TIFF >>../library/grDevices/src/winbitmap.c
  sed -i '/^R_PKGS_BASE/s/ tcltk//' ../../share/make/vars.mk
  sed -i 's/_R_COMPILE_PKGS_=1//' ../../share/make/lazycomp.mk
  mkdir -p ../../bin/x64
  printf '#!/bin/sh\nexec wine "$0.exe" "$@"\n' >../../bin/x64/Rterm && chmod +x ../../bin/x64/Rterm
  cross make MkRules
  OPT="-w -O0" cross make -j2 rbuild
}

r_packages() {
  cd "$RH/src/library"
  OPT="-w -O0" R_NO_BASE_COMPILE=1 cross make -j2 -f Makefile.win all WIN=64 EXT_LIBS="$W/ext"
  # Wine's C library starts in code page 1252, whereas R 4.2 on Windows 10 has UTF-8.
  echo 'invisible(Sys.setlocale("LC_CTYPE", "English_United States.utf8"))' >>"$RH/etc/Rprofile.site"
}

# library() refuses a package that says it was built for Linux.
stamp() {
  Rscript -e 'for (f in file.path(commandArgs(TRUE), "Meta/package.rds")) {
    m <- readRDS(f); m$Built[c("Platform", "OStype")] <- list("x86_64-w64-mingw32", "windows"); saveRDS(m, f) }' "$@"
}

# What `R CMD INSTALL` runs on Windows, for the sources in $1/src. The DLL goes to the library $2.
dll() {
  local name makevars=/dev/null objects=()
  name=$(sed -n 's/^Package: *//p' "$1/DESCRIPTION")
  cd "$1/src"
  for file in Makevars Makevars.win; do [ -f $file ] && makevars=$file; done
  grep -q '^OBJECTS *=' $makevars || objects=("OBJECTS=$(find . -maxdepth 1 -name '*.c' -printf '%f ' -o -name '*.cpp' -printf '%f ' | sed -E 's/\.c(pp)? /.o /g')")
  [ -z "$(find . -maxdepth 1 -name '*.cpp')" ] || objects+=(SHLIB_LD=g++)
  cross make -j2 -f $makevars -f "$RH/etc/x64/Makeconf" -f "$RH/share/make/winshlib.mk" \
    R_HOME="$RH" WIN=64 SHLIB="$name.dll" "${objects[@]}" "${@:3}"
  rm -rf "$2/$name/libs" && mkdir -p "$2/$name/libs/x64" && cp "$name.dll" "$2/$name/libs/x64"
  stamp "$2/$name"
}

# R code is taken from the host's Debian packages, which are of the same versions as the sources.
test_packages() {
  mkdir -p "$W/site"
  cp -rL /usr/lib/R/library/codetools /usr/lib/R/site-library/{cli,testthat,brio,magrittr,digest,glue,diffobj,fansi} \
    /usr/lib/R/site-library/{R6,crayon,desc,ellipsis,evaluate,lifecycle,pkgload,praise,rprojroot,waldo,withr} "$W/site"
  R CMD INSTALL --no-libs --no-test-load --no-docs --no-byte-compile -l "$W/site" "$W/src/rlang"
  # Debian's libstdc++ is for msvcrt, whose mbstate_t differs. Only testthat's C++ tests would call this.
  echo 'void _ZNSt15basic_streambufIcSt11char_traitsIcEE7seekposESt4fposI9_MbstatetESt13_Ios_Openmode(void) {}' \
    >"$W/src/testthat/src/seekpos.c"
  stamp "$W"/site/*
  for name in cli rlang brio magrittr digest glue testthat diffobj fansi ellipsis; do
    (OPT="-w -O0" dll "$W/src/$name" "$W/site")
  done
}

file_packages() {
  local name
  for name in data.table nanoparquet; do
    R CMD INSTALL --no-libs --no-configure --no-test-load --no-docs --no-byte-compile -l "$W/site" "$W/src/$name"
  done
  # Debian's libgomp and libstdc++ are for msvcrt. So one has no OpenMP, and the other keeps to msvcrt.
  sed -i '/^all:/,$d' "$W/src/data.table/src/Makevars.win"
  (OPT="-w -O0" dll "$W/src/data.table" "$W/site" SHLIB_OPENMP_CFLAGS=)
  mv "$W"/site/data.table/libs/x64/data{.,_}table.dll
  (cd "$W/src/nanoparquet" && R_HOME=$RH R_OSTYPE=windows MAKEFLAGS=-s sh configure.win)
  local gcc=x86_64-w64-mingw32-gcc-posix gxx=x86_64-w64-mingw32-g++-posix
  (dll "$W/src/nanoparquet" "$W/site" CC=$gcc CXX=$gxx "SHLIB_LD=$gxx -static-libstdc++" CFLAGS=-w CXXFLAGS=-w)
}

# A second R whose manifest does not ask for UTF-8, like R 4.1's. The two names are of one length.
legacy_r() {
  rm -rf "$W/R-1252" && mkdir "$W/R-1252"
  cp -al "$RH"/{bin,doc,etc,library,modules,share} "$W/R-1252"
  LC_ALL=C sed -i 's#>UTF-8</activeCodePage>#>en-US</activeCodePage>#' "$W"/R-1252/bin/x64/*.exe
  sed -i '/Sys.setlocale/d' "$W/R-1252/etc/Rprofile.site"
}

setup() {
  local needed=(wine wine64 g{cc,++,fortran}-mingw-w64-x86-64-posix libz-mingw-w64-dev r-cran-testthat)
  dpkg -s "${needed[@]}" >/dev/null 2>&1 || apt-get install -y --no-install-recommends "${needed[@]}"
  [ ! -e "$W/ready" ] || return 0
  rm -rf "$W"/{src,ext,site,prefix}
  (sources)
  toolchain
  (libraries)
  wineboot -i
  wine winecfg -v win10
  (r_core)
  (r_packages)
  test_packages
  file_packages
  legacy_r
  touch "$W/ready"
}

build() {
  rm -rf "$W/source" && mkdir -p "$W/lib" && cp -r "$1" "$W/source"
  find "$W/source" -name '*.o' -delete
  R CMD INSTALL --no-libs --no-test-load --no-docs -l "$W/lib" "$W/source"
  OPT="-wrapper $here/unpatched-gcc.sh" dll "$W/source" "$W/lib" -s
}

run() {
  local home=${WIN_1252:+$W/R-1252}
  R_ENABLE_JIT=0 R_LIBS="Z:$W/lib;Z:$W/site" wine "${home:-$RH}/bin/x64/Rscript.exe" "$@"
}

# Ends whatever still runs in this set-up's own wine.
stop() { wineserver -k || true; }

"$@"
