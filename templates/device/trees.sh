# shellcheck shell=sh disable=SC2154 # common.sh and the caller set them
# Sees to the device trees of kernel $version that the filter kept out.

# Sets $place to where the file that dpkg lists as $1 now is.
locate_tree() {
	case $1 in
	*/modules/"$version"/*) place=$folder/${1#*/modules/"$version"/} ;;
	*) place=$root$1 ;;
	esac
}

# Which tree has taken the place of one that is gone can't be told here, so then the kernel gets them all.
complete_trees() {
	grep -qs '^path-exclude=.*[.]dtb$' "$filter" || return 0
	tree_file="[-/]$(literal "$version")/.*[.]dtb\$"
	listing "$tree_file" >tree-packages
	: >trees
	while read -r package; do
		sift -E "$tree_file" "$info/$package.list" | while IFS= read -r path; do
			locate_tree "$path"
			if [ -e "$place" ]; then printf '%s\n' "${path##*/}" >>trees; else printf '%s\n' "$path"; fi
		done >"$package.left-out"
	done <tree-packages
	after tree "$tools/wanted" | sift -F "$(series_of "$version") " | cut -d ' ' -f 2 | without trees >gone-trees
	while read -r package; do
		[ -s "$package.left-out" ] || continue
		if [ -s gone-trees ]; then fetch_trees "$package" </dev/null; else unlist_trees "$package"; fi
		[ ! -f prepared ] || commit
	done <tree-packages
}

fetch_trees() {
	find_deb "$1" stock
	[ -e "$1.deb" ] || download_deb "$1"
	[ -e "$1.deb" ] ||
		fail "kernel $version has no device tree $(spaced gone-trees), and its other trees are in $1, which is not at hand"
	mkdir -p unpacked
	sed 's/^/./' "$1.left-out" >members
	dpkg-deb --fsys-tarfile "$1.deb" | tar -x -C unpacked --no-same-owner -m -T members
	while IFS= read -r path; do
		locate_tree "$path"
		# dpkg unpacks links whatever the filter says.
		[ -L "$place" ] || prepare "unpacked$path" "$place"
	done <"$1.left-out"
	say "warning: kernel $version no longer has $(spaced gone-trees), so it gets all of its device trees"
}

unlist_trees() {
	while IFS= read -r path; do
		locate_tree "$path"
		[ ! -L "$place" ] || rm "$place"
	done <"$1.left-out"
	if [ -f "$info/$1.md5sums" ]; then
		# The mark at the end keeps NAME.dtb from matching NAME.dtbo.
		sed 's|^/|  |; s/$/|/' "$1.left-out" >patterns
		sed 's/$/|/' "$info/$1.md5sums" | sift -Fvf patterns | sed 's/|$//' >sums
		prepare sums "$info/$1.md5sums"
	fi
	without "$1.left-out" <"$info/$1.list" >list
	prepare list "$info/$1.list"
}
