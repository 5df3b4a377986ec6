#!/bin/sh
# Waits for the system to come up, runs the workload, and reports what happened.
# shellcheck disable=SC2154 # the settings have them
. /.kmodtrim-boot/common.sh
. "$HERE/settings"
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin HOME=/root
exec <>"$HERE/dev/null" >&0 2>&0

wait_for_systemd() {
	until [ -S /run/systemd/private ]; do sleep 1; done
	while :; do
		state=$(systemctl is-system-running --wait)
		case $state in running | degraded | maintenance | stopping) return ;; esac
		sleep 1
	done
}

loaded_modules() {
	while read -r name _; do say "$1" "$name"; done <"$HERE/proc/modules"
}

# The status ends the relay, as a daemon that the workload started may keep the pipe open.
run_workload() {
	say stage workload
	{
		"$HERE/workload" 2>&1
		echo "@kmodtrim-status $?"
	} | while IFS= read -r line; do
		case $line in
		*"@kmodtrim-status "*)
			[ -z "${line%@kmodtrim-status *}" ] || say output "${line%@kmodtrim-status *}"
			say status "${line##* }"
			break
			;;
		*) say output "$line" ;;
		esac
	done
}

traced_events() {
	# The kernel's trace file is far slower to read a byte at a time than a pipe is.
	# shellcheck disable=SC2002
	cat "$HERE/tracing/trace" | while read -r line; do
		case $line in
		*": module_load: "*) say loaded "${line##*: module_load: }" ;;
		*": lookup: "*) say lookup "${line#*: lookup: *) }" ;;
		esac
	done
}

state=running
case $init_kind in
systemd) wait_for_systemd ;;
unknown) sleep 10 ;;
esac
[ -e /dev/kmsg ] || mount -n -t devtmpfs devtmpfs /dev
[ -d /proc/self ] || mount -n -t proc proc /proc
[ -d /sys/devices ] || mount -n -t sysfs sysfs /sys
[ ! -e /run/udev/control ] || udevadm settle
say state "$state"
if [ -f "$HERE/learn.sh" ]; then
	. "$HERE/learn.sh"
	case $state in running | degraded) wait_for_modules ;; esac
fi

cat /sys/bus/*/devices/*/modalias /sys/class/*/*/modalias /sys/devices/system/cpu/modalias | relay device
loaded_modules early
if [ -f "$HERE/workload" ]; then
	case $state in running | degraded) run_workload ;; esac
fi
[ ! -f "$HERE/learn.sh" ] || end_learning
[ "$init_kind" != systemd ] || systemctl list-units --state=failed --plain --no-legend --full | relay unit
loaded_modules loaded
traced_events
[ ! -f "$HERE/capture.sh" ] || /bin/sh "$HERE/capture.sh" 2>&1 | relay profile
say end ""
