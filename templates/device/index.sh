# shellcheck shell=sh disable=SC2154 # common.sh and the caller set them
# What the modules of kernel $version, whose files are in $folder, say of themselves. The file `index` has the lines
# `read NAME`, `hard NAME DEPENDENCY...`, `soft NAME REQUEST...` and, as in modprobe.d, `alias PATTERN NAME`.

MODULE_FILE='[.]ko([.](gz|xz|zst))?$'

# Paths into lines of the index.
describe_modules() {
	xargs -rd '\n' modinfo | sed -n '
		/^alias: *[^ ]*$/ { s/^alias: */alias /; G; s/\n/ /p; d; }
		/^filename:/ { s|.*/||; s/[.].*//; y/-/_/; h; s/^/read /p; d; }
		/^depends: *[^ ]/ { y/,-/ _/; G; s/^depends: *\(.*\)\n\(.*\)/hard \2 \1/p; d; }
		/^\(soft\|weak\)dep:/ { G; s/^[a-z]*: *\(.*\)\n\(.*\)/soft \2 \1/p; }'
}

# Starts the index, and the sets `present`, `builtin` and `shipped` (what the kernel was built with).
index_installed() {
	find "$folder/" \( -name build -o -name source \) -prune -o -xtype f -print | sift -E "$MODULE_FILE" >installed
	names <installed >present
	names <"$folder/modules.order" >shipped
	optional "$folder/modules.builtin" | names >builtin
	describe_modules <installed >index
	builtin_aliases >>index
	: >offered
}

# Adds the modules of the package in $1.deb to the index, and to `offered` as `NAME PACKAGE MEMBER`. A whole kernel
# doesn't fit on the device, so tar stops after every 8 MB for `index_batch`. The modules in `missing` stay unpacked.
index_package() {
	mkdir -p unpacked
	rm -f damaged
	: >listing
	: >batches
	: >package-index
	sed 's/_/[-_]/g; s|.*|/&[.]ko|' missing >staying
	# shellcheck disable=SC2016 # tar's shell expands it
	{ dpkg-deb --fsys-tarfile "$1.deb" || : >damaged; } | {
		tar -x -C unpacked --no-same-owner -m -v --quoting-style=literal --index-file=listing --checkpoint=800 \
			--checkpoint-action='exec=t=${DPKG_ROOT:-}/usr/lib/kmodtrim; . "$t/common.sh"; . "$t/index.sh"; index_batch 1' \
			--wildcards "*/modules/$version/*.ko*"
		cat >/dev/null
	}
	[ ! -e damaged ]
	index_batch 0
	sift -E "$MODULE_FILE" listing >members
	[ "$(sift -c '^read ' package-index)" = "$(wc -l <members)" ]
	sed 'h; s|.*/||; s/[.].*//; y/-/_/; G; s/\n/ '"$1"' /' members >package-offered
	cat package-index >>index
	cat package-offered >>offered
}

# Indexes and deletes what tar has unpacked since the last time, but for the last $1 files, which it is still writing.
index_batch() {
	head -n "-$1" listing | tail -n "+$(($(wc -l <batches) + 1))" | tee -a batches | sift -E "$MODULE_FILE" |
		sed 's|^|unpacked/|' >portion
	describe_modules <portion >>package-index
	sift -vf staying portion | xargs -rd '\n' rm -f
}
