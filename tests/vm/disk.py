"""The guest's disk: a plain Debian with what our packages depend on, but without them."""

import hashlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from kit.process import run

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"), "fourmap")
SYSTEM = (
    "linux-image-amd64 tiny-initramfs systemd-sysv udev dbus kmod ifupdown iproute2 ethtool "
    "qemu-guest-agent sudo"
)
JOOL = "linux-headers-amd64 jool-dkms jool-tools"
# Emulation is slow enough without these.
MASKED = "apt-daily.timer apt-daily-upgrade.timer e2scrub_reap.service getty.target"


@dataclass(frozen=True)
class Disk:
    image: Path
    kernel: Path
    initrd: Path


def needs_of(packages):
    """What `apt install` would bring in for these files, in the syntax of a Depends line."""
    fields = ("Depends", "Recommends")
    lines = [run("dpkg-deb", "-f", each, field).stdout for each in packages for field in fields]
    needs = {need.strip() for line in lines for need in line.split(",")}
    return ", ".join(sorted(need for need in needs if need and not need.startswith("fourmap")))


def make_disk(release, packages, jool):
    """Is kept in the cache until this file or the packages' needs change."""
    needs = needs_of(packages)
    recipe = hashlib.sha256(f"{Path(__file__).read_text()}{needs}".encode()).hexdigest()
    folder = CACHE / f"vm-{release}{'-jool' if jool else ''}"
    disk = Disk(folder / "root.ext4", folder / "vmlinuz", folder / "initrd.img")
    stamp = folder / recipe
    if stamp.exists():
        return disk
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    root = folder / "root"
    run(
        *("unshare", "--mount", "mmdebstrap", "--variant=apt", "--dpkgopt=force-unsafe-io"),
        f"--include={SYSTEM} {JOOL if jool else ''}",
        f"--customize-hook=chroot \"$1\" apt-get satisfy -y '{needs}'",
        f'--customize-hook=chroot "$1" systemctl mask {MASKED}',
        # Its own hook looks for the drivers of this machine's root, and not of the guest's.
        '--customize-hook=chroot "$1" mktirfs -o /boot/initrd.img -m no -M no '
        '--include-modules=virtio_pci,virtio_blk,crc32c_generic,ext4 "$(ls "$1/lib/modules")"',
        *(release, root),
        timeout=1800,
    )
    (root / "etc/hostname").write_text("pe1\n")
    (root / "etc/hosts").write_text("127.0.0.1 localhost pe1\n")
    (root / "etc/machine-id").write_text("46" * 16 + "\n")
    (root / "etc/fstab").write_text(
        "/dev/vda / ext4 defaults 0 0\nshared /mnt 9p trans=virtio,ro,msize=262144 0 0\n"
    )
    shutil.copy(root / "vmlinuz", disk.kernel)
    shutil.copy(root / "boot/initrd.img", disk.initrd)
    run("mkfs.ext4", "-q", "-d", root, disk.image, "3G", timeout=600)
    shutil.rmtree(root)
    stamp.touch()
    return disk
