#!/bin/sh
# Logs, once a boot, each module that is wanted although kmodtrim removed it, blocks it, or would remove it.
# kmodtrim installs and removes this.
#
#   kmodtrim-watch refresh   watch for what the running kernel lacks now, or may not load
#   kmodtrim-watch scan      also look at the devices and modules that are there, and from then on at each new one
#   kmodtrim-watch boot      as refresh, for an init that has yet to mount /run
#   kmodtrim-watch device    udev runs this for a new device, with $MODALIAS set
#   kmodtrim-watch loaded    udev runs this for a new module, with $DEVPATH set
#   kmodtrim-watch asked     modprobe and libkmod run this for a removed module, with $MODPROBE_MODULE set
#   kmodtrim-watch refuse    and this for a blocked one
#
# Only modprobe.d reaches the kernel's requests, modprobe and libkmod alike. There each request for a removed module
# gets two answers: first a made-up module whose `install` line runs this script, then the real one. So the request
# fails while the module is absent, and works as soon as it is back. A blocked module has an `install` line of its own.
# The file lies in /run, where it is for this kernel alone and no initramfs copies it.
# shellcheck disable=SC2154 # the files below set them
set -u
PATH=/usr/sbin:/usr/bin:/sbin:/bin
unset MODPROBE_OPTIONS DPKG_ROOT
. /usr/lib/kmodtrim/common.sh

RUN=/run/kmodtrim-watch
CONFIG=/run/modprobe.d/00-kmodtrim-watch.conf
STATE=/var/lib/kmodtrim
# udev offers the processor to every driver for its maker, and most of them decline. No boot would be quiet.
PROCESSOR='(cpu|acpi[*]?:(ACPI0007|LNXCPU)):'
version=$(uname -r)
folder=$modules/$version
mode=delete
if [ -f "$kept" ] && ! grep -qxF "spare $version" "$kept"; then mode=$(sed -n 's/^mode //p' "$kept"); fi

stock_aliases() {
	for table in "$STATE/removed-aliases.gz" "$STATE/usual-aliases.gz"; do
		[ ! -f "$table" ] || gzip -dc "$table"
	done
}

# Those of devices are left to udev: they are too many to read at each modprobe, and would hide the drivers that stay.
# Of the aliases with wildcards, the kernel itself asks only for those of Ethernet PHYs and device numbers.
requested_aliases() {
	stock_aliases | grep -Ev '^alias (pci|usb|of|hid|i2c|spi|platform|devname):' |
		grep -E '^alias ((mdio:|char.major.|block.major.)[^[ ]*|[^*?[ ]+) '
}

# What has an answer already, as the start of a line of aliases. A line of ours would hide that answer.
answered() {
	{
		cat there
		sed -En 's/^(alias|install) ([^ ]+) .*/\2/p' shown
		builtin_aliases | cut -d ' ' -f 2 | tr - _
	} | sed 's/.*/alias & /'
}

# The modules that the owner has turned away, of those with a line that matches $1.
unwanted() {
	sed -En "/$1/s/^[a-z]+ ([^ ]+).*/\\1/p" configured
	optional /proc/cmdline | tr ' -' '\n_' | sed -n 's/^module_blacklist=//p' | tr , '\n'
}

# The lines for the modules that are gone, which it leaves in `removed`.
watch_lines() {
	optional "$folder/modules.dep" "$folder/modules.builtin" | cut -d : -f 1 | names >there
	unwanted '^(blacklist|install) ' | cat - there >ignored
	optional "$folder/modules.order" | names | less_those - ignored >removed
	[ -s removed ] || return 0
	plain_modprobe -c | grep -v '^alias symbol:' >shown
	sed 's/.*/ &;/' removed >endings
	answered >starts

	echo "install kmodtrim_watch_* /usr/sbin/kmodtrim-watch asked || true"
	# The owner's own aliases already lead to the real module.
	sed -n 's/^alias .*/&;/p' configured | grep -Ff endings | sed 's/ \([^ ]*\);$/ kmodtrim_watch_\1/'
	{
		sed 's/.*/alias & &;/' removed
		requested_aliases | sed -e y/-/_/ -e 's/$/;/' | sort -u | grep -Ff endings
	} | grep -vFf starts >watched
	sed 's/ \([^ ]*\);$/ kmodtrim_watch_\1/' watched
	# modprobe's status is that of the last answer.
	tr -d ';' <watched
	# The wildcards of two PHY drivers may overlap, and one that stays must still answer.
	! grep -q '^alias mdio:' watched || grep '^alias mdio:' shown
}

# The lines that refuse the modules of `unkept`. No alias changes, so a tool that only looks modules up finds them all.
block_lines() {
	STOPS='^install [^ ]+ [a-z\/]*(true|false) *$'
	unwanted "$STOPS" >stopped
	# shellcheck disable=SC2016 # kmod expands it
	less_those unkept stopped | sed 's|.*|install & exec /usr/sbin/kmodtrim-watch refuse $CMDLINE_OPTS|'
	# kmod passes over the `install` line of a module that has soft dependencies, and takes the first line of those.
	after softdep configured "$folder/modules.softdep" | cut -d ' ' -f 1 | tr - _ | sort -u >subjects
	sift '[*?[]' subjects | globs >patterns
	sed 's/$/ /' unkept >candidates
	{ within subjects <unkept | sed 's/$/ /' && sift -f patterns candidates; } | sed 's/.*/softdep &pre:/'

	unwanted "^blacklist |$STOPS" >ignored
	less_those unkept ignored >>removed
	{
		cut -d : -f 2 "$folder/modules.dep" | tr ' ' '\n' | sort -u | names
		optional "$folder/modules.alias" | sift -E "^alias $PROCESSOR" | sed 's/.* //'
	} >unsaid
}

write_config() {
	. "$tools/closure.sh"
	: >unkept
	: >unsaid
	if [ "$mode" != delete ] && [ -f "$folder/modules.dep" ]; then
		# A list that was worked out in part would block what the device needs, and only a new shell stops at any error.
		work=$work version=$version folder=$folder sh -ec \
			"for part in common closure kept; do . $tools/\$part.sh; done; find_needed; [ -s listed ]" || return
		# Another kernel's initramfs is built under this one's lines, so what that needs isn't blocked either.
		[ "$mode" != block ] || cat listed >>needed
		less_those present needed >unkept
	fi
	plain_modprobe -S none -c 2>/dev/null >configured
	echo "# Written at each boot by /usr/sbin/kmodtrim-watch."
	watch_lines
	[ "$mode" != block ] || [ ! -s unkept ] || block_lines
}

# Does nothing while the modules, the configuration and our records are as they were. It takes no lock, as busybox may
# have no flock: each run works in a folder of its own, and the old lines hold until the new ones take their place.
refresh() {
	now=$(md5sum "$folder/modules.dep" "$STATE"/*-aliases.gz /etc/modprobe.d/*.conf "$kept" "$claims"/* \
		"$modules"/*/modules.active /run/kmodtrim-watch/restored 2>/dev/null)
	[ ! -f "$CONFIG" ] || [ "$now" != "$(optional "$RUN/basis")" ] || return 0
	work=$RUN/work.$$
	mkdir -p "$work" "${CONFIG%/*}" || return
	(cd "$work" && write_config >lines && echo "$now" >basis && mv removed unkept unsaid "$RUN" && mv lines "$CONFIG" && mv basis "$RUN")
	status=$?
	rm -rf "$work"
	if [ "$mode" = rehearse ]; then : >"$RUN/rehearsing"; else rm -rf "$RUN/rehearsing" "$RUN/polling"; fi
	[ "$status" = 0 ] || log "the list of modules to watch for could not be renewed in $RUN"
	return "$status"
}

log() {
	# The kernel's log is there before any daemon, and reaches the journal and syslog alike.
	{ [ -c /dev/kmsg ] && echo "<12>kmodtrim: $1" >/dev/kmsg; } 2>/dev/null || logger -t kmodtrim -p user.warning "$1"
}

is_in() { grep -sqxFe "$2" "$RUN/$1"; }

# note MODULE WHAT-HAPPENED
note() {
	message="the module $1 $2 with: kmodtrim-restore $1"
	[ ! -t 2 ] || echo "kmodtrim: $message" >&2
	! is_in missed "$1" || return 0
	# Of two requests at once, only one can make the folder.
	mkdir "$RUN/told.$1" 2>/dev/null || return 0
	echo "$1" >>"$RUN/missed"
	log "$message"
}

note_blocked() { note "$1" "was asked for, but it is blocked on this system; bring it back"; }

tell() {
	# The initramfs may have loaded its own copy.
	[ ! -e "/sys/module/$1/initstate" ] && is_in removed "$1" || return 0
	if is_in unkept "$1"; then note_blocked "$1"; else note "$1" "was asked for, but it was removed from this system; bring it back"; fi
}

# For `kmodtrim capture` after a reboot. Early in the boot, or on a read-only root, there is only the list in /run.
remember() {
	[ -f "$RUN/missed" ] && [ -w "$STATE" ] || return 0
	new=$(without "$STATE/missed" <"$RUN/missed")
	[ -z "$new" ] || echo "$new" >>"$STATE/missed"
}

# What the program that runs us was asked to load, a request a line, where that can be known.
callers_requests() {
	case $caller in
	modprobe) tr '\0' '\n' <"/proc/$PPID/cmdline" | sed 1d ;;
	systemd-modules*)
		set +f
		for top in /etc /run /usr/local/lib /usr/lib /lib; do grep -hs '' "$top"/modules-load.d/*.conf; done | tr -d ' \t\r'
		;;
	esac | grep '^[[:alnum:]]'
}

# kmod stops at the first dependency that we refuse, so the module to log is found from the request. This succeeds
# only where what is kept or built in answers the same alias, as it would if the blocked ones were gone.
refuse() {
	is_served=false is_refused=false
	set -f
	IFS='
'
	for request in $(callers_requests); do
		all=$(plain_modprobe -qR -- "$request")
		blocked=$(echo "$all" | grep -xFf - "$RUN/unkept") || continue
		name=$(echo "$request" | tr - _)
		case $request in
		*:*) echo "$request" | grep -Eq "^$PROCESSOR" && blocked= ;;
		*) if [ "$name" != "$blocked" ] && { [ "$(echo "$all" | sort -u)" != "$blocked" ] || is_built_in "$name"; }; then
			is_served=true
			continue
		fi ;;
		esac
		is_refused=true
		# The blacklist doesn't apply to a request by name.
		for answer in $blocked; do if [ "$answer" = "$name" ]; then note_blocked "$name"; else tell "$answer"; fi; done
	done
	! "$is_refused" || return 1
	"$is_served" || { note_blocked "$MODPROBE_MODULE" && false; }
}

is_built_in() {
	[ "$(optional "$folder/modules.builtin.modinfo" | tr '\0-' '\n_' | sed -n 's/^[^.=]*[.]alias=//p' | grep -cxFe "$1")" != 0 ]
}

# kmod itself does the matching: against just the stored aliases that start as one of these does, and the kernel's own.
match_devices() {
	set -f
	IFS='
'
	# shellcheck disable=SC2046 # one argument a line
	set -- $(grep -Ev "^$PROCESSOR")
	[ $# -gt 0 ] || return 0
	starts=$(printf '%.3s\n' "$@" | sed 's/[^[:alnum:]]/./g' | sort -u | spaced | tr ' ' '|')
	for name in $({
		stock_aliases | grep -E "^alias ($starts)" | "$modprobe" -C /proc/self/fd/0 -qaR -- "$@"
		[ "$mode" != block ] || plain_modprobe -qaR -- "$@"
	} | sort -u); do
		tell "$name"
	done
}

# Logs what a prune would remove of the modules that are loaded, and of $1, which may have gone again.
match_loaded() {
	echo "$1" | cut -d ' ' -f 1 - /proc/modules | grep -xFf - "$RUN/unkept" | while read -r name; do
		note "$name" "was loaded, but a prune would remove it; keep it"
	done
}

# With no udev, nothing tells of a new module. This ends when the rehearsal does.
poll() {
	trap '' HUP
	cd / || return
	before=
	while sleep 2 && [ -d "$RUN/polling" ]; do
		loaded=
		while read -r name _; do loaded="$loaded $name"; done </proc/modules
		[ "$loaded" = "$before" ] || /usr/sbin/kmodtrim-watch loaded
		before=$loaded
	done
}

scan() {
	# Otherwise udev would run this script once more for each device that is still in its queue.
	[ ! -e /run/udev/control ] || udevadm settle --timeout=60
	# From here on udev tells of each new device, so none falls between.
	: >"$RUN/scanned"
	if [ -s "$RUN/removed" ]; then
		grep -hs ^MODALIAS=. /sys/bus/*/devices/*/uevent /sys/class/*/*/uevent | cut -d= -f2- | sort -u | match_devices
	fi
	[ "$mode" = rehearse ] && [ -r /proc/modules ] || return 0
	match_loaded -
	if [ ! -e /run/udev/control ] && mkdir "$RUN/polling" 2>/dev/null; then poll </dev/null >/dev/null 2>&1 & fi
}

action=${1:-}
case $action:$# in
refresh:1 | scan:1 | boot:1 | device:1 | loaded:1 | asked:1 | refuse:*) ;;
*)
	echo "usage: kmodtrim-watch refresh | scan" >&2
	exit 2
	;;
esac
[ ! -f "$tools/early.sh" ] || . "$tools/early.sh"

case $action in
asked) [ -w "$RUN" ] || exit 0 ;;
loaded) [ -z "${DEVPATH:-}" ] || is_in unkept "${DEVPATH##*/}" || exit 0 ;;
refuse)
	shift
	[ -w "$RUN" ] || fail "the module $MODPROBE_MODULE is blocked on this system"
	caller=$(optional "/proc/$PPID/comm")
	# udev doesn't show what it asked for. Past a dependency kmod goes on to the driver, and `device` logs each device's.
	case $caller in *udev*) ! is_in unsaid "$MODPROBE_MODULE" || exit 0 ;; esac
	;;
esac
refresh || exit 1
status=0
case $action in
scan) scan ;;
device) echo "$MODALIAS" | match_devices ;;
loaded) match_loaded "$(echo "${DEVPATH:--}" | sed 's|.*/||')" ;;
asked) tell "${MODPROBE_MODULE#kmodtrim_watch_}" ;;
refuse)
	# The block may have been lifted since kmod read our lines.
	if [ "$mode" = block ] && is_in unkept "$MODPROBE_MODULE"; then refuse; else plain_modprobe -- "$MODPROBE_MODULE" "$@"; fi
	status=$?
	;;
esac
remember
exit "$status"
