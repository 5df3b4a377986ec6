#!/bin/sh
# The guest's first process: it starts the watching, then becomes the image's own init.
# shellcheck disable=SC2154 # the settings have them
. /.kmodtrim-boot/common.sh
. "$HERE/settings"

(
	PATH=/usr/sbin:/usr/bin:/sbin:/bin
	# Mounts of our own, so that the image's scripts find their usual places free.
	mount -n -t devtmpfs devtmpfs "$HERE/dev"
	mount -n -t proc proc "$HERE/proc"
	mount -n -t tracefs tracefs "$HERE/tracing"
	if [ ! -e /dev/kmsg ] && [ "$mounts_dev" = true ]; then mount -n -t devtmpfs devtmpfs /dev; fi
	say started ""
	if [ -f "$HERE/probe" ]; then
		cat "$HERE/probe" >>"$HERE/tracing/uprobe_events"
		echo 1 >"$HERE/tracing/events/kmodtrim/enable" || say unprobed ""
	fi
	if [ -f "$HERE/learn.sh" ]; then
		. "$HERE/learn.sh"
		start_learning
	fi
	if [ "$init_kind" != inittab ]; then
		"$HERE/agent.sh" >"$HERE/dev/null" 2>&1 &
	fi
)
# Where the root can't be changed, systemd has started this.
[ $$ = 1 ] || exit 0
# A boot loader's command line may name an init of its own, before ours.
set -f
read -r words <"$HERE/proc/cmdline"
for word in $words; do
	case $word in "init=$0") ;; init=*) init=${word#init=} ;; esac
done
exec "$init" "$@"
