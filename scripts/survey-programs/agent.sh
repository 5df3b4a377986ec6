#!/bin/sh
# Runs in the guest. It gets ready, waits for one trial on the second serial port, and tells what that ran and loaded.
export PATH=/usr/sbin:/usr/bin HOME=/root
tracing=/sys/kernel/tracing
exec <>/dev/ttyS1 >&0 2>&0
stty raw -echo

systemctl is-system-running --wait
systemctl start dbus
udevadm settle
ip address add 192.0.2.1/24 dev eth0
ip link set eth0 up
ip link set eth1 up
cp /proc/modules /run/modules-of-boot
# systemd loads these at every boot, which would hide that a program asks for them.
umount /sys/fs/fuse/connections /sys/kernel/config
for module in fuse loop dm_mod configfs ip_tables x_tables; do rmmod "$module"; done
# Their device files went with them, and it is opening those that loads them.
udevadm settle
systemd-tmpfiles --create --boot --prefix=/dev
# The initramfs has programs of its own, with the names of the root's.
sed -n '\|filename=/sbin/init |,$p' "$tracing/trace" >/run/trace-of-boot
sed 's/ .*//; s/^/@idle /' /proc/modules
sync
echo @ready

while sleep 0.2; do echo @waiting; done &
read -r seconds since trial
kill $!
echo "$trial" | base64 -d >/run/trial
mkdir /srv/trial
cd /srv/trial || exit
: >"$tracing/trace"
timeout --foreground "$seconds" sh -ex /run/trial </dev/null >/run/output 2>&1
status=$?
echo 0 >"$tracing/tracing_on"
[ "$status" = 0 ] || { tail -n 8 /run/output && journalctl -n 8 -o cat --no-pager; } | sed 's/^/@output /'
[ "$since" = boot ] || truncate -s 0 /run/trace-of-boot /run/modules-of-boot
cat /run/trace-of-boot "$tracing/trace" >/run/trace
sed -n 's/.*sched_process_exec: filename=\([^ ]*\).*/\1/p' /run/trace | sort -u >/run/ran
# A program counts by the name of its file too, as mawk does for awk.
grep -E '^/(usr|s?bin|lib)/' /run/ran | xargs readlink -e | sed 's/^/@ran /' - /run/ran
sed -n 's/.*module_request: \([^ ]*\).*/@asked \1/p' /run/trace | sort -u
sed 's/ .*//; s/^/@loaded /' /run/modules-of-boot /proc/modules
echo "@status $status"
sleep infinity
