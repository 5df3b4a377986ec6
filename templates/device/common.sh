# shellcheck shell=sh disable=SC2034 # the other scripts read these variables
# What kmodtrim's scripts on a device share. This file, closure.sh and kept.sh also run on busybox and kmod alone.
# A set is a file with a sorted name a line, in the scratch folder, which is the current one.

LC_ALL=C PATH=$PATH:/usr/sbin:/sbin
export LC_ALL PATH
umask 022

root=${DPKG_ROOT:-}
tools=$root/usr/lib/kmodtrim
modules=$root/lib/modules
info=$root/var/lib/dpkg/info
claims=$root/var/lib/kmodtrim/claims
filter=$root/etc/dpkg/dpkg.cfg.d/kmodtrim-filter
kept=$tools/kept
# By its bare name, busybox's shell may run its own modprobe.
for modprobe in /sbin/modprobe /usr/sbin/modprobe /usr/bin/modprobe /bin/modprobe; do [ ! -x "$modprobe" ] || break; done

# modprobe as it would be with no watch: of two files of one name, the first hides the other.
plain_modprobe() {
	"$modprobe" -C "$tools/00-kmodtrim-watch.conf" -C "$root/etc/modprobe.d" -C "$root/run/modprobe.d" \
		-C "$root/usr/local/lib/modprobe.d" -C "$root/usr/lib/modprobe.d" -C "$root/lib/modprobe.d" "$@"
}

say() { printf '%s\n' "${program:-kmodtrim}: $*" >&2; }

fail() {
	say "$@"
	exit 1
}

# Runs a command that stops at its first error, and leaves the result in $status. `if COMMAND` would not stop it.
attempt() {
	set +e
	(
		set -e
		"$@"
	)
	status=$?
	set -e
}

# grep, for which no match is no error.
sift() { grep "$@" || [ $? = 1 ]; }
# Given no patterns, busybox's grep -x does the opposite of what it should.
within() { if [ -s "$1" ]; then sift -Fxf "$1"; else cat >/dev/null; fi; }
without() { if [ -s "$1" ]; then sift -Fxvf "$1"; else cat; fi; }
# As `without`, for two long sets, over which busybox's grep would take seconds.
less_those() { sort "$1" "$2" "$2" | uniq -u; }
words() { tr -s ' \t' '\n' | sed '/^$/d'; }
spaced() { { cat "$@" | tr '\n' ' ' && echo; } | sed 's/ $//'; }
# Paths into the names of their modules.
names() { sed 's|.*/||; s/[.].*//; y/-/_/' | sort -u; }
# Text into a regular expression that matches it.
literal() { printf '%s\n' "$1" | sed 's/[.+]/[&]/g'; }

# The content of those files that exist.
optional() { cat "$@" 2>/dev/null || true; }

# after WORD FILE...: the rest of each line that starts with the word.
after() {
	after_word=$1
	shift
	optional "$@" | sed -n "s/^$after_word //p"
}

# The versions of the installed kernels, oldest first.
kernels() (
	for folder in "$modules"/*; do
		if [ -f "$folder/modules.order" ] && [ ! -L "$folder" ]; then echo "${folder##*/}"; fi
	done | sort -V
)

# The modules of one claim, which its owner may have edited on any system.
claim_names() { [ ! -f "$1" ] || tr '\r,' '\n ' <"$1" | sed '1s/^\xef\xbb\xbf//; s/#.*//' | words | names; }

# The modules that packages, and kmodtrim-restore, have claimed.
claimed() (
	for claim in "$claims"/*; do
		case $claim in *.dpkg-* | *~ | *.kmodtrim-new) continue ;; esac
		claim_names "$claim"
	done | sort -u
)

# Takes the lock that kmodtrim itself takes, and enters an empty scratch folder.
begin_work() {
	exec 9<"$root/"
	! command -v flock >/dev/null || flock 9
	if [ -n "${TMPDIR:-}" ]; then
		work=$(mktemp -d "$(realpath "$TMPDIR")/kmodtrim.XXXXXX")
	else
		# A fixed name lets this run clear away what a killed one left.
		work=$root/var/cache/kmodtrim-scratch
		end_work
		mkdir -p "$work"
	fi
	trap end_work EXIT
	trap 'exit 1' HUP INT TERM
	chmod 755 "$work"
	cd "$work" || exit
}

end_work() {
	if [ -f "$work/prepared" ]; then sed 's/$/.kmodtrim-new/' "$work/prepared" | xargs -rd '\n' rm -f; fi
	if [ -f "$work/downloads" ]; then xargs -rd '\n' rm -f <"$work/downloads"; fi
	rm -rf "$work"
}

# prepare FILE PLACE: moves a file next to its place. Nothing changes until `commit`, which needs no more room.
prepare() {
	printf '%s\n' "$2" >>prepared
	[ -d "${2%/*}" ] || mkdir -p "${2%/*}"
	mv -f "$1" "$2.kmodtrim-new"
}

commit() {
	sed 's/$/.kmodtrim-new/' prepared | xargs -rd '\n' sync
	while IFS= read -r place; do mv -f "$place.kmodtrim-new" "$place"; done <prepared
	sed 's|/[^/]*$||' prepared | sort -u | xargs -rd '\n' sync
	rm prepared
}
