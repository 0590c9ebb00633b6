#!/bin/sh
# Installs the Debian packages given, without starting the services in them. Run as root.
set -eu

# Debian asks this program before it starts a service. One that is there already is respected.
policy=/usr/sbin/policy-rc.d
if [ ! -e "$policy" ]; then
  trap 'rm -f "$policy"' EXIT
  trap 'exit 1' HUP INT TERM
  printf '#!/bin/sh\nexit 101\n' >"$policy"
  chmod +x "$policy"
fi

# One unreachable source fails the update, though the others may hold all we need.
apt-get update -qq || echo "apt-get update failed; trying the lists at hand" >&2
DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "$@"
