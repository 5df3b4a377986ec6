# shellcheck shell=sh
# Gives up this package's claim on kernel modules.
kmodtrim_claim=${DPKG_ROOT:-}/var/lib/kmodtrim/claims/$DPKG_MAINTSCRIPT_PACKAGE
case "${1:-}" in
remove)
	# The same package of another architecture still needs them.
	if [ "${DPKG_MAINTSCRIPT_PACKAGE_REFCOUNT:-1}" -le 1 ]; then rm -f "$kmodtrim_claim"; fi
	;;
upgrade)
	# The claim holds through the upgrade, and lapses after it unless the next postinst writes it again.
	if [ -f "$kmodtrim_claim" ]; then echo '# upgrading' >>"$kmodtrim_claim"; fi
	;;
esac
