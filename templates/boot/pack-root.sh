#!/bin/sh
# Usage: pack-root.sh directory|tar|squashfs SOURCE ext4|cpio OUT KIB INODES
# Runs on the host, in a scratch folder. It is one script so that one fakeroot holds
# the owners, devices and capabilities from the unpacking until the packing.
set -eu
umask 022

tree=$PWD/tree
unpack() {
	mkdir "$tree"
	tar -C "$tree" --numeric-owner --xattrs --xattrs-include='*' --warning=no-timestamp -xpf -
	# tar makes a file that has xattrs, such as ping, by mknod with no type, and fakeroot takes that at its word.
	# A copy is a regular file again.
	# shellcheck disable=SC2016 # the inner shell expands it
	find "$tree" -printf '%M%p\0' | LC_ALL=C sed -zn 's/^?.\{9\}//p' |
		xargs -0r sh -ec 'for file; do cp --preserve=all "$file" copy; mv -f copy "$file"; done' sh
}
case $1 in
directory) tree=$2 ;;
tar) unpack <"$2" ;;
squashfs)
	sqfs2tar "$2" >tree.tar
	unpack <tree.tar
	rm tree.tar
	;;
esac

case $3 in
ext4) mke2fs -q -F -t ext4 -b 4096 -O ^has_journal -E root_owner=0:0 -N "$6" -d "$tree" "$4" "$5k" ;;
cpio)
	(cd "$tree" && find . -print0) >names
	cpio --quiet -D "$tree" -0 -o -H newc <names >"$4"
	;;
esac
