#!/bin/sh
# Usage: scripts/build-deb.sh [FOLDER]
# Packs the built dist/ as FOLDER/kmodtrim_VERSION_all.deb (default: build), and prints that path.
set -eu
umask 022

out=$(realpath -m "${1:-build}")
cd "$(dirname "$0")/.."
version=$(node -p 'require("./package.json").version')
maintainer=${DEB_MAINTAINER:-kmodtrim maintainers <kmodtrim@maintainers.invalid>}
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
share=$stage/usr/share
mkdir -p "$out" "$stage/DEBIAN" "$stage/usr/bin" "$share/kmodtrim/dist" \
	"$share/doc/kmodtrim" "$share/man/man1" "$share/bash-completion/completions" "$share/zsh/vendor-completions"

cp -r package.json templates kernel "$share/kmodtrim"
find "$share/kmodtrim" -name .gitignore -delete
cp -r README.md docs "$share/doc/kmodtrim"
cp dist/yaml.cjs "$share/kmodtrim/dist"
for program in kmodtrim limopack; do
	cp "dist/$program.cjs" "dist/$program.bundle.cjs" "$share/kmodtrim/dist"
	ln -s "../share/kmodtrim/dist/$program.cjs" "$stage/usr/bin/$program"
	node scripts/man-page.js "$program" >"$share/man/man1/$program.1"
done
SHELL=bash node dist/kmodtrim.cjs completion >"$share/bash-completion/completions/kmodtrim"
SHELL=zsh node dist/kmodtrim.cjs completion >"$share/zsh/vendor-completions/_kmodtrim"
echo "complete -o default -W '$(node dist/limopack.cjs --help | grep -oE -- '--[a-z]+' | sort -u | xargs)' limopack" \
	>"$share/bash-completion/completions/limopack"

cat - dist/NOTICES >"$share/doc/kmodtrim/copyright" <<COPYRIGHT
Copyright 2026 the kmodtrim maintainers

kmodtrim is under the GNU General Public License, version 3 or later
(/usr/share/common-licenses/GPL-3). The emlog sources in kernel/ are under
version 2 only (/usr/share/common-licenses/GPL-2).

It bundles the libraries below. The Apache License is in
/usr/share/common-licenses/Apache-2.0.

COPYRIGHT
cat >"$share/doc/kmodtrim/changelog" <<CHANGELOG
kmodtrim ($version) unstable; urgency=medium

  * Release $version.

 -- $maintainer  $(date -uRd "@$SOURCE_DATE_EPOCH")
CHANGELOG
gzip -9n "$share/doc/kmodtrim/changelog" "$share"/man/man1/*

# A conffile is only put in place when its package is configured, too late for the dpkg that configures a
# provisioning package in the same apt install. Written before unpacking, the hook is there when that dpkg starts.
cat >"$stage/DEBIAN/preinst" <<PREINST
#!/bin/sh
set -e
mkdir -p "\${DPKG_ROOT:-}/etc/dpkg/dpkg.cfg.d"
cat >"\${DPKG_ROOT:-}/etc/dpkg/dpkg.cfg.d/kmodtrim" <<'HOOK'
$(cat templates/dpkg/dpkg.cfg)
HOOK
# Earlier releases ran their kernel hook after the initramfs had been built.
hooks=\${DPKG_ROOT:-}/etc/kernel/postinst.d
if [ -f "\$hooks/zzz-kmodtrim" ]; then mv "\$hooks/zzz-kmodtrim" "\$hooks/do-kmodtrim"; fi
PREINST
cat >"$stage/DEBIAN/postrm" <<'POSTRM'
#!/bin/sh
set -e
if [ "$1" = purge ]; then
	rm -f "${DPKG_ROOT:-}/etc/dpkg/dpkg.cfg.d/kmodtrim" "${DPKG_ROOT:-}/etc/kernel/postinst.d/do-kmodtrim"
fi
POSTRM

cat >"$stage/DEBIAN/control" <<CONTROL
Package: kmodtrim
Version: $version
Architecture: all
Maintainer: $maintainer
Installed-Size: $(du -sk --apparent-size "$stage" | cut -f1)
Depends: nodejs (>= 20.19), kmod
Recommends: xz-utils, zstd
Suggests: e2fsprogs, fdisk, mtools, dosfstools, squashfs-tools, erofs-utils, fakeroot, sqlite3, qemu-system, qemu-utils, gcc, make
Provides: limopack
Conflicts: limopack
Replaces: limopack
Section: admin
Priority: optional
Description: remove the kernel modules that a Linux image does not need
 kmodtrim works out which modules an embedded or appliance image needs, removes
 the rest from a root directory or an image file, and leaves kmod, dpkg and apt
 in agreement with the disk. It also installs the emlog ring-buffer driver.
CONTROL

cd "$stage"
chmod -R u=rwX,go=rX .
find . -type f -exec sh -c 'for file; do if [ "$(head -c 2 "$file" | tr -d "\000")" = "#!" ]; then chmod 755 "$file"; fi; done' sh {} +
find usr -type f -print0 | LC_ALL=C sort -z | xargs -0 md5sum >DEBIAN/md5sums
dpkg-deb --root-owner-group --build . "$out/kmodtrim_${version}_all.deb" >&2
echo "$out/kmodtrim_${version}_all.deb"
