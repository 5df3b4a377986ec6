# shellcheck shell=sh
# Claims kernel modules for this package, so that kmodtrim keeps them. It needs no kmodtrim on the device.
kmodtrim_modules='@MODULES@'
case "${1:-}" in
configure | abort-upgrade | abort-remove | abort-deconfigure)
	kmodtrim_claims=${DPKG_ROOT:-}/var/lib/kmodtrim/claims
	mkdir -p "$kmodtrim_claims"
	for kmodtrim_module in $kmodtrim_modules; do
		echo "$kmodtrim_module"
		kmodtrim_file="(^|/)$(echo "$kmodtrim_module" | sed 's/[-_]/[-_]/g; s/+/[+]/g')[.]ko"
		for kmodtrim_kernel in "${DPKG_ROOT:-}"/lib/modules/*; do
			# The kernel was built with it, and its index no longer has it.
			if [ -f "$kmodtrim_kernel/modules.dep" ] && grep -Eqs "$kmodtrim_file" "$kmodtrim_kernel/modules.order" &&
				! grep -Eq "${kmodtrim_file}[.a-z]*:" "$kmodtrim_kernel/modules.dep"; then
				echo "warning: $DPKG_MAINTSCRIPT_PACKAGE needs $kmodtrim_module, which was pruned from kernel" \
					"${kmodtrim_kernel##*/}; bring it back with: kmodtrim restore / $kmodtrim_module --from KERNEL.deb" >&2
			fi
		done
	done >"$kmodtrim_claims/.$DPKG_MAINTSCRIPT_PACKAGE.new"
	sync "$kmodtrim_claims/.$DPKG_MAINTSCRIPT_PACKAGE.new" 2>/dev/null || true
	mv -f "$kmodtrim_claims/.$DPKG_MAINTSCRIPT_PACKAGE.new" "$kmodtrim_claims/$DPKG_MAINTSCRIPT_PACKAGE"
	;;
esac
