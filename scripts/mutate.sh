#!/bin/sh
# Usage: scripts/mutate.sh [FOLDER | FILE[:FIRST-LAST]]...
# Changes the core's source in many small ways, and lists the changes that no test notices. It needs a built dist/.
# TESTS gives other test files to run, as globs, and STRINGS=1 changes string literals too.
set -eu
cd "$(dirname "$0")/.."

command -v bwrap >/dev/null || scripts/install-packages.sh bubblewrap
# Stryker has a lock file of its own, so that nobody else has to install it.
find mutate/node_modules/.package-lock.json -newer mutate/package-lock.json 2>/dev/null | grep -q . ||
	(cd mutate && npm ci --ignore-scripts --include=dev)
mkdir -p build/mutation mutate/node_modules/.vite-temp

# Mutated code may write or remove anything, so it can change only folders in memory, and the reports.
exec nice -n 19 bwrap --unshare-all --die-with-parent --cap-drop ALL \
	--ro-bind / / --dev /dev --proc /proc --tmpfs /tmp --tmpfs /var/tmp --unsetenv TMPDIR \
	--ro-bind "$PWD" "$PWD" --tmpfs "$PWD/mutate/node_modules/.vite-temp" --bind "$PWD/build/mutation" "$PWD/build/mutation" \
	node mutate/stryker.js "$@"
