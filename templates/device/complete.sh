# shellcheck shell=sh disable=SC2154 # common.sh and the caller set them
# Completes what the filter let dpkg unpack of kernel $version, whose files are in $folder.

# The glob of the filter that takes in kernel $1, if any.
series_of() {
	after series "$tools/wanted" | while read -r glob; do
		# shellcheck disable=SC2254 # it is a glob
		case $1 in $glob) echo "$glob" && break ;; esac
	done
}

# The folder of the kernel that this one takes over from, if any.
previous_folder() {
	for other in $(kernels); do
		if [ "$modules/$other" = "$folder" ] || [ ! -f "$modules/$other/modules.alias" ]; then continue; fi
		if [ "$(series_of "$other")" = "$(series_of "$version")" ]; then echo "$modules/$other"; fi
	done | sed -n "\\|/$(literal "$version")\$|{p;q;}; \$p"
}

# The modules that dpkg lists for this kernel.
listed_modules() {
	while read -r package; do
		sift -E "/modules/$(literal "$version")/kernel/.*$MODULE_FILE" "$info/$package.list"
	done | names
}

list_wanted() {
	{
		after keep "$tools/wanted" "$folder/modules.repacked" | words
		optional "$filter" | sed -n 's|^path-include=.*/\(.*[.]ko\)[*]$|\1|p'
		optional "$previous/modules.active" | sed -n 's/^\([^#:]*\):.*/\1/p'
		# The filter can't tell another package's modules in kernel/ from the kernel's own.
		listed_modules <packages | without shipped
	} | names >kept
	after drop "$folder/modules.repacked" >repack-drops
	claimed >claims
	without repack-drops <kept | sort -u - claims present >wanted
	optional "$previous/modules.dep" | cut -d : -f 1 | sift '^kernel/' | names | within wanted >had
	optional "$previous/modules.order" | names >shipped-before
	after alias "$previous/modules.alias" | tr - _ | aliases_of had >aliases-before
}

# Of lines `PATTERN NAME`, those whose module is in the set.
aliases_of() { sort -k 2 | join -1 2 -o 1.1,1.2 - "$1" | sort -u; }

# The wanted modules; those that took over an alias from one; and new ones that answer what the evidence asked for.
choose() {
	load_index
	sort -u wanted builtin >answering
	aliases_of answering <aliases | cut -d ' ' -f 1 | uniq | join -v 1 aliases-before - >orphans
	sort -u aliases | join -o 1.2,2.2 orphans - | sort -u >heirs
	cut -d ' ' -f 2 heirs >newcomers
	if [ -s shipped-before ]; then after ask "$tools/wanted" | answers blacklisted | without shipped-before >>newcomers; fi
	without dropped <newcomers | sort -u - wanted >seeds
	follow_needs
	without known <had | without builtin >gone-modules
}

# The modules that are gone, lost an alias or newly wish for one. Only the package can tell what else they now need.
doubtful_modules() {
	[ ! -s offered ] && [ -s shipped-before ] || return 0
	optional "$previous/modules.softdep" "$previous/modules.weakdep" | tr - _ | words | cat - known builtin >wished-before
	{
		cut -d ' ' -f 2 orphans | cat - gone-modules
		join chosen soft-needs | tr - _ | while read -r name wishes; do
			[ -z "$(printf '%s\n' "$wishes" | words | sift -v ':$' | without wished-before)" ] || echo "$name"
		done
	} | sort -u
}

# read_debs find_deb|download_deb stock|repacked
read_debs() {
	while read -r package; do
		! grep -Fqx "$package" read-whole || continue
		"$1" "$package" "$2" </dev/null
		[ "$(deb_kind "$package.deb" "$package")" = "$2" ] || continue
		# Two packages of one name must not both be on offer.
		sift -v " $(literal "$package") " offered >others
		mv others offered
		read_deb "$package" </dev/null
		if [ -e "$package.deb" ] && [ "$2" = stock ]; then echo "$package" | sort -o read-whole - read-whole; fi
		choose
	done <packages
}

complete_kernel() {
	begin_work
	complete_trees
	module_packages "$version" >packages
	: >read-whole
	previous=$(previous_folder)
	previous=${previous:-$work/none}
	index_installed
	list_wanted
	choose
	# Only the package knows the aliases of the modules that were left out, so one at hand is always read.
	if [ -f "$folder/modules.repacked" ]; then read_debs find_deb repacked; else read_debs find_deb stock; fi
	if [ -n "$(unobtainable)" ] && [ -f "$folder/modules.repacked" ]; then read_debs find_deb stock; fi
	if [ -n "$(unobtainable)$(doubtful_modules)" ]; then read_debs download_deb stock; fi

	unobtainable >lacking
	if [ -s gone-modules ] && [ ! -s offered ]; then cat gone-modules >>lacking; fi
	# What is in no package, though all were read, was never to be had: modules.order may name others' modules too.
	if [ -s packages ] && cmp -s packages read-whole; then sort -u had vital | within lacking; else cat lacking; fi >fatal
	[ ! -s fatal ] || fail "kernel $version needs $(spaced fatal), which no package at hand has"

	prepare_modules
	commit
	[ ! -s fetched ] || say "added to kernel $version from its package: $(spaced fetched)"
	within claims <lacking | sed "s/.*/warning: & is claimed, and no package of kernel $version has it/" >notes
	join -v 1 gone-modules heirs | sed "s/.*/warning: kernel $version no longer has &, and nothing takes its place/" >>notes
	doubtful_modules | sed "s/.*/warning: & has changed in kernel $version, and only its package could tell what else it needs; install that again/" >>notes
	while read -r note; do say "$note"; done <notes
}
