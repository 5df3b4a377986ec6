# shellcheck shell=sh
# What a learning boot adds to the guest: it traces who runs and who asks for what, and waits for late modules.
# shellcheck disable=SC2154 # common.sh and the settings have them

TRACE=$HERE/tracing/instances/learn
QUIET_SECONDS=10
MOST_SECONDS=180

# probe NAME FUNCTION ARGUMENTS [FILTER]
probe() {
	echo "p:learn/$1 $2 $3" >>"$HERE/tracing/kprobe_events" || return
	[ -z "${4:-}" ] || echo "$4" >"$TRACE/events/learn/$1/filter"
}

# The kernel asks for no module that it already has, so the lookups that come before such a request are traced too.
# shellcheck disable=SC2016 # the kernel expands $arg1
start_tracing() {
	mkdir "$TRACE" && echo 4096 >"$TRACE/buffer_size_kb" || return
	echo 0 >"$TRACE/options/overwrite"
	echo 0 >"$TRACE/options/irq-info"
	probe exit do_exit 'code=$arg1:u32' &&
		probe fs get_fs_type 'name=+0($arg1):string' &&
		probe socket __sock_create 'family=$arg2:s32 protocol=$arg4:s32' 'family != 1' || return
	probe crypto crypto_alg_mod_lookup 'name=+0($arg1):string'
	if read -r scripts <"$HERE/scripts"; then
		probe open do_filp_open 'name=+0(+0($arg2)):string' "$scripts" ||
			probe open do_file_open 'name=+0(+0($arg2)):string' "$scripts" || return
	fi
	echo '!(by ~ "*udev*")' >"$TRACE/events/kmodtrim/lookup/filter" && echo 1 >"$TRACE/events/kmodtrim/enable"
	for event in learn module/module_request module/module_load sched/sched_process_fork sched/sched_process_exec; do
		echo 1 >"$TRACE/events/$event/enable" || return
	done
}

start_learning() {
	while read -r name _; do say initramfs "$name"; done <"$HERE/proc/modules"
	# This has those too that failed to start, or were unloaded again.
	# shellcheck disable=SC2002 # the file is slow to read a byte at a time
	cat "$HERE/tracing/trace" | while read -r line; do
		case $line in *": module_load: "*) say initramfs "${line##*: module_load: }" ;; esac
	done
	if start_tracing 2>"$HERE/dev/null"; then say traced ""; fi
}

# Sets $now in seconds, and $idle in hundredths of one.
read_clock() {
	read -r now idle <"$HERE/proc/uptime"
	now=${now%.*} idle=$((${idle%.*} * 100 + 1${idle#*.} - 100))
}

has_new_module() {
	known=$seen
	while read -r name _; do
		case "$seen " in *" $name "*) ;; *) seen="$seen $name" ;; esac
	done <"$HERE/proc/modules"
	[ "$seen" != "$known" ]
}

# wait_for_quiet SECONDS
# An emulated machine gets little done in a second, so one in which it was busy counts as a quarter.
wait_for_quiet() {
	quarters=0
	while [ $quarters -lt $(($1 * 4)) ]; do
		[ "$now" -lt "$deadline" ] || return
		was_idle=$idle
		sleep 1
		read_clock
		quarters=$((quarters + (idle - was_idle > 50 ? 4 : 1)))
		if has_new_module; then quarters=0 last_arrival=$now; fi
	done
}

# Whether a timer of systemd's that has not yet fired will do so in time.
has_due_timer() {
	[ "$init_kind" = systemd ] || return
	latest=$((($(date +%s) + deadline - now) * 1000000))
	systemctl list-timers --output=json | tr '{' '\n' | sed -En 's/^"next":([0-9]+),.*"last":(0|null),.*/\1/p' | (
		while read -r next; do [ "$next" -gt $latest ] || exit 0; done
		exit 1
	)
}

# Prints the seconds until the last sleeping process wakes that does so in time.
longest_sleep() {
	longest=0
	while read -r line; do
		case $line in
		"#"[0-9]*) timer=$line ;;
		*"[in "[0-9]*)
			left=${line#*"[in "}
			left=$((${left%% *} / 1000000000))
			case $timer in *hrtimer_wakeup*) [ $left -le $longest ] || [ $((now + left)) -ge "$deadline" ] || longest=$left ;; esac
			;;
		esac
	done <"$HERE/proc/timer_list"
	echo $longest
}

# Some daemon is always asleep, so the sleepers are waited for once, and again only if a module has come since.
wait_for_modules() {
	say stage waiting
	read_clock
	deadline=$((now + MOST_SECONDS)) seen='' last_arrival=0
	has_new_module
	waited_with=none
	while wait_for_quiet $QUIET_SECONDS; do
		if has_due_timer; then continue; fi
		[ "$waited_with" != "$seen" ] || return 0
		waited_with=$seen
		asleep=$(longest_sleep)
		[ "${asleep:-0}" -gt 0 ] || return 0
		sleep "$asleep"
	done
	[ $((now - last_arrival)) -gt $QUIET_SECONDS ] || say unsettled $MOST_SECONDS
}

# The devices that software made, which are none of QEMU's.
made_devices() {
	for file in /sys/bus/*/devices/*/modalias /sys/class/*/*/modalias; do
		cd -P "${file%/*}" || continue
		case ${PWD#/sys/devices/} in
		virtual/dmi/* | virtual/wmi*) ;;
		virtual/* | pseudo_* | tcm_loop* | platform/host[0-9]* | platform/dummy_* | platform/vhci_*) relay made <modalias ;;
		esac
	done
}

# Where nothing could be traced, what still runs and what is mounted is all that can be told.
running_programs() {
	while IFS= read -r program; do
		for process in "$HERE"/proc/[0-9]*; do
			# The shell drops the zero bytes between the arguments.
			read -r words <"$process/cmdline"
			case $words in *"$program"*) ;; *) [ "$(readlink "$process/exe")" = "$program" ] || continue ;; esac
			say running "$program"
			break
		done
	done <"$HERE/programs"
}

end_learning() {
	if [ -f "$HERE/workload" ]; then
		read_clock
		deadline=$((now + MOST_SECONDS))
		wait_for_quiet 3
	fi
	say stage reporting
	echo 0 >"$TRACE/tracing_on"
	(made_devices)
	while read -r _ point type _; do [ "$point" = / ] || say mounted "$type"; done <"$HERE/proc/mounts"
	if [ "$init_kind" = systemd ]; then
		while IFS= read -r program; do
			case $program in *.service) ;; *) continue ;; esac
			started=$(systemctl show --value -p InactiveExitTimestampMonotonic "${program##*/}")
			[ "${started:-0}" = 0 ] || say running "$program"
		done <"$HERE/programs"
	fi
	read -r is_traced <"$TRACE/events/sched/sched_process_exec/enable"
	[ "${is_traced:-0}" = 1 ] || running_programs
	cat "$TRACE"/per_cpu/*/stats | while read -r first second count; do
		[ "$first $second" != "dropped events:" ] || [ "$count" = 0 ] || say overflow ""
	done
	(
		set -f
		IFS='
'
		# shellcheck disable=SC2013 # read would take one byte at a time
		for line in $(cat "$TRACE/trace"); do say event "$line"; done
	)
}
