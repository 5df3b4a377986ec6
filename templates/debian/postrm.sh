# shellcheck shell=sh
# Gives up this package's claim on kernel modules, where dpkg ran no prerm to do it.
case "${1:-}" in
purge | disappear | abort-install)
	if [ "${DPKG_MAINTSCRIPT_PACKAGE_REFCOUNT:-1}" -le 1 ]; then
		rm -f "${DPKG_ROOT:-}/var/lib/kmodtrim/claims/$DPKG_MAINTSCRIPT_PACKAGE"
	fi
	;;
esac
