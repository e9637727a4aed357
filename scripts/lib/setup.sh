# shellcheck shell=bash
# Installing and building, for the scripts beside this folder. Sets $root and $build.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
build=$root/build${FOURMAP_RELEASE:+-$FOURMAP_RELEASE} # The root of another release has its own.

# install_packages LIST...: installs what is missing from scripts/packages/LIST.txt.
install_packages() {
  local list package missing=() as_root=()
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian: install the equivalents of $root/scripts/packages/ yourself." >&2
    return
  fi
  for list in "$@"; do
    while read -r package; do
      if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
        missing+=("$package")
      fi
    done < <(grep -v -e '^#' -e '^$' "$root/scripts/packages/$list.txt")
  done
  ((${#missing[@]} > 0)) || return 0
  echo "Installing ${missing[*]}" >&2
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# configure DIRECTORY [OPTION...]: makes a build directory, with FOURMAP_MESON_OPTIONS too, if it is
# not there.
configure() {
  local options
  read -ra options <<<"${FOURMAP_MESON_OPTIONS:-}"
  [[ -f $1/build.ninja ]] || meson setup "$1" "$root" "${@:2}" "${options[@]}" >&2
}

# configure_sanitized asan|tsan: makes build-asan/ or build-tsan/, if it is not there.
configure_sanitized() {
  configure "$build-$1" --native-file "$root/tests/builds/$1.ini"
}

# build_targets [TARGET...]: builds those targets, or all.
build_targets() {
  configure "$build" --prefix=/usr # As in the packages, which scripts/package can make from it.
  ninja -C "$build" -j "$(nproc)" "$@" >&2
}
