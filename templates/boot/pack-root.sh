#!/bin/sh
# Usage: pack-root.sh SOURCE ext4|cpio OUT KIB INODES [CONVERTER]
# SOURCE is a folder, a tar, or an image that "CONVERTER SOURCE" prints as a tar.
# $TOP_FOLDER is the folder of a tar that is the root, if that is not its top.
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
if [ -d "$1" ]; then
	tree=$1
elif [ $# -lt 6 ]; then
	unpack <"$1"
	tree=$tree/${TOP_FOLDER:-}
else
	"$6" "$1" >tree.tar
	unpack <tree.tar
	rm tree.tar
fi

case $2 in
ext4) mke2fs -q -F -t ext4 -b 4096 -O ^has_journal -E root_owner=0:0 -N "$5" -d "$tree" "$3" "$4k" ;;
cpio)
	(cd "$tree" && find . -print0) >names
	cpio --quiet -D "$tree" -0 -o -H newc <names >"$3"
	;;
esac
