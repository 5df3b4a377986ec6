# shellcheck shell=sh disable=SC2154,SC2034 # common.sh and the caller set them, and the caller reads ours
# What may load under --mode block or rehearse in kernel $version, whose files are in $folder. It takes closure.sh.

# What was restored where no claim could be written.
passing=/run/kmodtrim-watch/restored

# As begin_work, for a job that must also run on a read-only root.
begin_light_work() {
	[ -n "${TMPDIR:-}" ] || TMPDIR=/run
	[ -w "$TMPDIR" ] || fail "can't write to $TMPDIR: run this as root"
	begin_work
}

# As index_installed, but from depmod's tables: opening every module of a whole kernel would take minutes.
index_tables() {
	cut -d : -f 1 "$folder/modules.dep" >installed
	optional "$folder/modules.builtin" | names >builtin
	: >offered
	{
		sed -n '/: ./ { s|[^ ]*/||g; s/[.]ko[^ ]*//g; y/-/_/; s/^/hard /p; }' "$folder/modules.dep"
		optional "$folder/modules.softdep" "$folder/modules.weakdep" | sed -n 's/^[a-z]*dep /soft /p'
		optional "$folder/modules.alias" | sift '^alias [^ ]* [^ ]*$'
		builtin_aliases
	} >index
}

# The line by which the list says that it has all that this kernel needs, as it and modprobe.d now are.
settled_line() {
	echo "settled $version $(optional "$folder/modules.dep" "$root"/etc/modprobe.d/*.conf "$root"/lib/modprobe.d/*.conf | md5sum | cut -c 1-32)"
}

# The modules that declare an alias which a kept one had, and has no longer.
heirs() {
	gzip -dc "$tools/kept-aliases.gz" | cut -d ' ' -f 2- | tr - _ | sort -u >former
	less_those former aliases | cut -d ' ' -f 1 | uniq >orphans
	look_up orphans aliases
}

# Makes the sets `present`, `listed` (what is kept of any kernel) and `needed` (what this one needs).
find_needed() {
	cut -d : -f 1 "$folder/modules.dep" | names >present
	after 'keep [^ ]*' "$kept" | words | sort -u >listed
	after "keep $(literal "$version")" "$kept" | words | sort -u >needed
	{
		claimed
		optional "$passing"
		optional "$modules"/*/modules.active | sed -n 's/^\([^#: ]*\) *: *[1-9Ss].*/\1/p' | names
	} | without needed | within present >seeds
	if grep -qxF "$(settled_line)" "$kept"; then
		[ -s seeds ] || return 0
		index_tables
		load_index
	else
		index_tables
		load_index
		{ heirs && after ask "$kept" | answers blacklisted; } | without dropped | cat - listed >>seeds
	fi
	follow_needs
	sort -u -o needed needed chosen
}

# replace FILE PLACE, so that a power cut leaves the old text or the new.
replace() {
	mkdir -p "${2%/*}" && cat "$1" >"$2.kmodtrim-new" && { sync "$2.kmodtrim-new" || sync; } && mv -f "$2.kmodtrim-new" "$2"
} 2>/dev/null

# Writes `needed` into the list, so that no boot has to work it out. The lines of kernels that are gone become one.
settle() {
	for other in "$modules"/*; do
		[ "$other" = "$folder" ] || printf '%s\n' "keep ${other##*/} " "settled ${other##*/} "
	done >others
	{
		sift '^#' "$kept"
		echo "keep - $(spaced listed)"
		echo "keep $version $(spaced needed)"
		settled_line
		sift -Ff others "$kept"
		sift -Ev '^(#|keep |settled )' "$kept"
	} >longer
	replace longer "$kept"
}

# Has a watch that is running take in a change.
refresh_watch() { [ -n "$root" ] || [ ! -d /run/kmodtrim-watch ] || /usr/sbin/kmodtrim-watch refresh || true; }
