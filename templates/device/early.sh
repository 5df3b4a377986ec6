# shellcheck shell=sh disable=SC2154,SC2034 # kmodtrim-watch sets them, and reads ours
# Holds a block from the start of a boot whose own script mounts /run, which would hide our lines. Until `scan`, they
# lie on a filesystem of their own, in another folder that kmod reads and no initramfs copies.

EARLY=/usr/local/lib/modprobe.d

mount_early() (
	cd "$EARLY" && mount -n -t tmpfs -o mode=755 kmodtrim "$EARLY" || exit 0
	# The current folder is still the one underneath, with the owner's files.
	cp -R ./. "$EARLY"
	mkdir "$EARLY/.run"
	rm -f "$CONFIG" 2>/dev/null
)

if [ "$action" = boot ] && [ ! -d "$EARLY/.run" ] && ! grep -qs ' /run ' /proc/mounts; then mount_early; fi
if [ -d "$EARLY/.run" ]; then
	if [ "$action" = scan ] && refresh; then
		optional "$EARLY/.run/missed" >>"$RUN/missed"
		umount -n -l "$EARLY"
	else
		RUN=$EARLY/.run CONFIG=$EARLY/${CONFIG##*/}
	fi
fi
