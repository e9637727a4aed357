# shellcheck shell=sh
# Signs a MOA for each PE's block, and serves them.
set -eu
cd /var/lib/fourmap
if [ ! -d ca ]; then
  fourmap-rpki ca init ca --resources 192.0.2.0/24,198.51.100.0/24
  fourmap-rpki moa sign --ca ca --mapping-prefix 2001:db8:100::/40 --ipv4 192.0.2.0/24
  fourmap-rpki moa sign --ca ca --mapping-prefix 2001:db8:200::/40 --ipv4 198.51.100.0/24
fi
exec fourmap-rpki serve --tal ca/ta.tal --repository ca/repository --listen '[::]:8324'
