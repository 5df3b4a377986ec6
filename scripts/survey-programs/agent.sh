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
# systemd loads these at every boot, which would hide that a program asks for them.
umount /sys/fs/fuse/connections /sys/kernel/config
for module in fuse loop dm_mod configfs ip_tables x_tables; do rmmod "$module"; done
# Their device files went with them, and it is opening those that loads them.
udevadm settle
systemd-tmpfiles --create --boot --prefix=/dev
for event in sched/sched_process_exec module/module_request; do echo 1 >"$tracing/events/$event/enable"; done
sed 's/ .*//; s/^/@idle /' /proc/modules
sync
echo @ready

while sleep 0.2; do echo @waiting; done &
read -r seconds trial
kill $!
echo "$trial" | base64 -d >/run/trial
mkdir /srv/trial
cd /srv/trial || exit
: >"$tracing/trace"
timeout --foreground "$seconds" sh -ex /run/trial </dev/null >/run/output 2>&1
status=$?
echo 0 >"$tracing/tracing_on"
[ "$status" = 0 ] || { tail -n 8 /run/output && journalctl -n 8 -o cat --no-pager; } | sed 's/^/@output /'
sed -n 's/.*sched_process_exec: filename=\([^ ]*\).*/@ran \1/p; s/.*module_request: \([^ ]*\).*/@asked \1/p' "$tracing/trace" | sort -u
sed 's/ .*//; s/^/@loaded /' /proc/modules
echo "@status $status"
sleep infinity
