#!/bin/sh
# Stands in for modprobe, and tells who asked for what, and how that ended.
. /.kmodtrim-boot/common.sh

"$HERE/real/modprobe" "$@"
status=$?
if [ -c "$HERE/dev/kmsg" ]; then
	read -r caller 2>"$HERE/dev/null" <"$HERE/proc/$PPID/comm"
	say modprobe "$status ${caller%% *} $*"
fi
exit $status
