# shellcheck shell=sh disable=SC2154 # common.sh and the caller set them
# From some modules to all that they need, by the index of index.sh, the device's modprobe.d and our rules.
# A need is a name or an alias, `path=GLOB` for the modules at such paths, or `family=GLOB` for those with such aliases.

# Globs into regular expressions for the first word of a line.
globs() { sed 's/[.+]/[&]/g; s/[*]/[^ ]*/g; s/?/[^ ]/g; s/.*/^& /'; }

# look_up SET TABLE: the rest of each line whose first word is in the set. busybox has no join.
look_up() {
	[ -s "$1" ] || return 0
	sed 's/.*/;& /' "$1" >keys
	sed 's/^/;/' "$2" | sift -Ff keys | cut -d ' ' -f 2-
}

# The aliases of what is built in, as lines of the index.
builtin_aliases() {
	optional "$folder/modules.builtin.modinfo" | tr '\0' '\n' | sed -n 's/^\([^.]*\)[.]alias=\([^ ]*\)$/alias \2 \1/p'
}

# Makes the tables that the rest looks things up in. It runs again whenever the index has grown.
load_index() {
	{
		optional "$folder/modules.order" installed
		cut -d ' ' -f 3 offered
	} | sed 's|.*/modules/[^/]*/||; s/[.]ko.*//; y/-/_/; s|\(.*/\)*\(.*\)|/& \2|' | sort -u >paths
	cut -d ' ' -f 2 paths | sort -u >known
	after hard index | sort -u >hard-needs
	after soft index | sort -u >soft-needs
	after alias index | tr - _ >aliases

	plain_modprobe -S none -c 2>/dev/null | cat >configured
	sift -h '^alias ' configured index >aliases.conf
	after blacklist configured >blacklisted
	gzip -dc "$tools/rules.gz" >all-rules
	after when all-rules >rules
	sed -n 's/\(pre\|post\):/ /g; y/;|&()/     /; s/^\(softdep\|weakdep\|install\) //p' configured >soft-rules
	after drop all-rules | globs >patterns
	sift -f patterns paths | cut -d ' ' -f 2 >dropped
}

# answers [SET]: needs into the modules that answer them, built in or not. Those of the set answer to no alias.
answers() {
	words | sift '^[[:alnum:]_]' | sort -u >needs
	sed -n 's/^path=//p' needs | globs >patterns
	sift -f patterns paths | cut -d ' ' -f 2
	sift -Ev '^(path|family)=' needs | tr - _ >requests
	within known <requests
	within builtin <requests
	sed -n 's/^family=//p' needs | globs >patterns
	{
		sift -f patterns aliases | cut -d ' ' -f 2
		# With no kernel to look in, modprobe answers from these lines alone, and loads nothing.
		# shellcheck disable=SC2046 # one request a word
		(set -f && "$modprobe" -S none -C "$work/aliases.conf" -qaR $(without known <requests)) 2>/dev/null || true
	} | without "${1:-/dev/null}"
}

# ruled_needs RULES: the needs of those rules that a module of the set `new` sets off.
ruled_needs() (
	set -f
	sed 's/.*/ &;/' new >patterns
	new_names=$(cat new) new_paths=$(sed 's/$/;/' paths | sift -Ff patterns | cut -d ' ' -f 1)
	while read -r triggers needs; do
		IFS='|'
		# shellcheck disable=SC2086 # split on purpose
		set -- $triggers
		unset IFS
		for trigger; do
			case $trigger in */*) subjects=$new_paths ;; *) subjects=$new_names ;; esac
			for subject in $subjects; do
				# shellcheck disable=SC2254 # it is a glob
				case $subject in $trigger) printf '%s\n' "$needs" && continue 3 ;; esac
			done
		done
	done <"$1"
)

# From the set `seeds` to `chosen`. Of those, `missing` are not installed, and `vital` are needed to load another.
follow_needs() {
	: >chosen
	: >vital
	within known <seeds | sort -u >new
	while [ -s new ]; do
		sort -u -o chosen chosen new
		look_up new hard-needs | words | without builtin >>vital
		# The blacklist applies to what the kernel asks for, but not to what modprobe loads with a module.
		look_up new soft-needs >soft
		ruled_needs soft-rules >>soft
		answers <soft >softer
		ruled_needs rules >ruled
		answers blacklisted <ruled >>softer
		without dropped <softer | within known | sort -u - vital | without chosen >next
		mv next new
	done
	without present <chosen >missing
}
