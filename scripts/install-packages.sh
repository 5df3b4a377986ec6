#!/bin/sh
# Usage: scripts/install-packages.sh PACKAGE...
# Installs the Debian packages that are missing, and makes sure that apt has lists: the fixtures need them.
set -eu

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

missing=
for package; do
	[ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
if [ -n "$missing" ] || [ -z "$(apt-get indextargets 'Label: Debian')" ]; then
	as_root apt-get -q update
fi
if [ -n "$missing" ]; then
	# shellcheck disable=SC2086 # a word for each package
	as_root env DEBIAN_FRONTEND=noninteractive apt-get -q install -y --no-install-recommends $missing
fi
