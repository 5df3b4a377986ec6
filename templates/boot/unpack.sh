#!/bin/sh
# Sets up the agent from systemd's credentials, in a root that can't be changed.
set -e
HERE=/.kmodtrim-boot

# /run may forbid programs.
mkdir "$HERE"
mount -n -t tmpfs -o mode=755 tmpfs "$HERE"
mkdir "$HERE/dev" "$HERE/proc" "$HERE/tracing" "$HERE/real"
for part in "${0%/*}"/kmodtrim.*; do
	name=${part##*/kmodtrim.}
	cat "$part" >>"$HERE/${name%.*}"
done

# A mount follows links, so the stand-in covers all of kmod's tools, and hands the others on.
kmod=$(command -v kmod) || kmod=
if [ -n "$kmod" ]; then
	cat "$kmod" >"$HERE/real/kmod"
	for tool in modprobe depmod insmod lsmod modinfo rmmod; do ln -s kmod "$HERE/real/$tool"; done
	cat >"$HERE/kmod.sh" <<-SCRIPT
		#!/bin/sh
		[ "\${0##*/}" != modprobe ] || exec $HERE/modprobe.sh "\$@"
		exec "$HERE/real/\${0##*/}" "\$@"
	SCRIPT
fi
chmod -R 755 "$HERE"
[ -z "$kmod" ] || mount -n -o bind "$HERE/kmod.sh" "$kmod"
exec "$HERE/init.sh"
