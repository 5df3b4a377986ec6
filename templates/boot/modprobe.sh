#!/bin/sh
# Stands in for modprobe, and tells who asked for what, and how that ended.
. /.kmodtrim-boot/common.sh

"$HERE/real/modprobe" "$@"
status=$?
if [ -c "$HERE/dev/kmsg" ]; then
	# An unprivileged or confined caller may not write to the log, and should not hear of that.
	exec 2>"$HERE/dev/null"
	read -r caller <"$HERE/proc/$PPID/comm"
	say modprobe "$status ${caller%% *} $*"
	[ ! -f "$HERE/learn.sh" ] || say asked "$$ $status ${caller%% *} $*"
fi
exit $status
