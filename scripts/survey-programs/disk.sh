#!/bin/sh
# Usage: disk.sh BASE WORK PACKAGE...
# Installs the packages in WORK/root, a copy of the root BASE, and makes the guest's disks from that.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
. "$here/../../fixtures/recipes/lib/install.sh"
base=$1
cd "$2"
shift 2

[ -d root ] || cp -a "$base" root
for package; do
	[ -e "root/var/lib/dpkg/info/$package.list" ] || { install_into "$PWD/root" "$@" && break; }
done

# Each trial starts its own program, so the guest boots with none of them enabled.
rm -rf --one-file-system idle
cp -al root idle
rm -rf idle/etc/systemd/system/*.wants idle/etc/systemd/system/*.requires idle/etc/rc?.d idle/etc/modules-load.d
rm -f idle/lib/modules-load.d/* idle/lib/systemd/system-generators/cloud-init-generator
cp "$here/agent.sh" idle/survey-agent
mkdir idle/etc/systemd/system/multi-user.target.wants
printf '[Service]\nExecStart=/survey-agent\n' >idle/etc/systemd/system/survey.service
ln -s ../survey.service idle/etc/systemd/system/multi-user.target.wants/

rm -f ./*.qcow2 root.ext4
mke2fs -q -t ext4 -O ^has_journal -d idle root.ext4 5G
rm -rf --one-file-system idle
qemu-img create -q -f qcow2 -F raw -b root.ext4 vda.qcow2
for spare in vdb vdc; do qemu-img create -q -f qcow2 "$spare.qcow2" 512M; done
