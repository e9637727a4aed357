# shellcheck shell=bash
# Running a script of this checkout on another Debian release, in a cached root. Needs setup.sh.
# shellcheck disable=SC2154 # It sets root.

# is_release NAME: whether this system is that release.
is_release() { grep -qsx "VERSION_CODENAME=$1" /etc/os-release; }

# make_release_root NAME DIRECTORY: makes a bare system there. The scripts install the rest.
make_release_root() {
  install_packages release
  echo "Making a root of Debian $1 in $2" >&2
  rm -rf --one-file-system "$2.new"
  mmdebstrap --quiet --variant=apt --include=git,mount,netbase "$1" "$2.new" >&2
  printf '#!/bin/sh\nexit 101\n' >"$2.new/usr/sbin/policy-rc.d" # Packages start no daemons.
  chmod +x "$2.new/usr/sbin/policy-rc.d"
  mv "$2.new" "$2"
}

# enter_root DIRECTORY SHARED... -- COMMAND...: for a mount namespace of its own. It pivots, because
# a process in a chroot may make no user namespace, which Chromium's sandbox needs.
enter_root() {
  local system=$1 path
  shift
  mount --bind "$system" "$system"
  mount -t tmpfs -o mode=755 run "$system/run"
  for path in /dev /proc /sys; do mount --rbind "$path" "$system$path"; done
  cp --remove-destination /etc/hosts /etc/resolv.conf "$system/etc/"
  while [[ $1 != -- ]]; do
    mkdir -p "$system$1"
    mount --bind "$1" "$system$1"
    shift
  done
  cd "$system" || return
  pivot_root . mnt
  umount --lazy /mnt
  cd / || return
  exec env -u TMPDIR PATH=/usr/sbin:/usr/bin LC_ALL=C.UTF-8 "${@:2}"
}

# in_release NAME SHARED... -- COMMAND...: runs the command on that release. It sees this checkout
# and each shared directory under their own absolute paths, and no other files of this system.
in_release() {
  local cache=${XDG_CACHE_HOME:-$HOME/.cache}/fourmap
  local system=$cache/root-$1 history
  if [[ $1 != bookworm && $1 != trixie ]]; then
    echo "The release must be bookworm or trixie." >&2
    return 2
  elif ((EUID != 0)); then
    echo "This system is not Debian $1, and only root can enter a root of that release." >&2
    return 1
  fi
  mkdir -p "$cache"
  {
    flock 9
    [[ -d $system ]] || make_release_root "$1" "$system"
  } 9>"$system.lock"
  history=$(git -C "$root" rev-parse --path-format=absolute --git-common-dir)
  FOURMAP_RELEASE=$1 unshare --mount --propagation private \
    bash -euc "$(declare -f enter_root); enter_root \"\$@\"" - "$system" "$root" "$history" "${@:2}"
}
