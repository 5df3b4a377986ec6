#!/bin/sh
# Usage: scripts/alias-hints.sh MODULES.ALIAS... >templates/alias-hints.txt
# Lists the aliases that the kernel and programs ask for, as opposed to those of devices on a bus.
set -eu

echo "# Which module has which alias in Debian's kernels, from scripts/alias-hints.sh."
echo "# kmodtrim check asks it about an alias that a pruned index no longer has."
awk '$1 == "alias" && NF == 3 && ($2 !~ /:/ || $2 ~ /^(devname|usbfunc|dsa_tag|ledtrig):/) { print $3, $2 }' "$@" |
	LC_ALL=C sort -u |
	awk '$1 != module { printf "%s%s", (NR > 1 ? "\n" : ""), module = $1 } { printf " %s", $2 } END { print "" }'
