openssh-server:
  start: systemctl start ssh
  use: sleep 2
rsyslog:
  start: systemctl start rsyslog
  use: sleep 2
cron:
  start: systemctl start cron
  use: sleep 2
at:
  start: systemctl start atd
  use: sleep 2
nginx:
  start: systemctl start nginx
  use: sleep 2
lighttpd:
  start: systemctl start lighttpd
  use: sleep 2
mosquitto:
  start: systemctl start mosquitto
  use: sleep 2
avahi-daemon:
  start: systemctl start avahi-daemon
  use: sleep 2
snmpd:
  start: systemctl start snmpd
  use: sleep 2
redis-server:
  start: systemctl start redis-server
  use: sleep 2
memcached:
  start: systemctl start memcached
  use: sleep 2
haveged:
  start: systemctl start haveged
  use: sleep 2
acpid:
  start: systemctl start acpid
  use: sleep 2
auditd:
  start: systemctl start auditd
  use: sleep 2
monit:
  start: systemctl start monit
  use: sleep 2
prometheus-node-exporter:
  start: systemctl start prometheus-node-exporter
  use: sleep 2
ser2net:
  start: systemctl start ser2net
  use: sleep 2
earlyoom:
  start: systemctl start earlyoom
  use: sleep 2
vnstat:
  start: systemctl start vnstat
  use: sleep 2
tinyproxy:
  start: systemctl start tinyproxy
  use: sleep 2
pcscd:
  start: systemctl start pcscd
  use: sleep 2
lm-sensors:
  start: systemctl start lm-sensors
  use: sleep 2
dropbear:
  packages: dropbear dropbear-bin
  start: systemctl start dropbear
  use: sleep 2 && pidof dropbear
chrony:
  files:
    /etc/chrony/chrony.conf: "local stratum 8\nrtcsync\nallow\n"
  start: systemctl start chrony
unbound:
  files:
    /etc/unbound/unbound.conf: "server:\n  local-zone: . refuse\n"
  # The unit would fetch the root's key first.
  prepare: echo ROOT_TRUST_ANCHOR_UPDATE=false >/etc/default/unbound
  start: systemctl start unbound
bind9:
  files:
    /etc/bind/named.conf: 'options { directory "/var/cache/bind"; recursion no; dnssec-validation no; };'
  start: systemctl start named
irqbalance:
  files:
    # The guest has one processor.
    /etc/systemd/system/irqbalance.service.d/lab.conf: "[Unit]\nConditionCPUs=\n"
  prepare: systemctl daemon-reload
  start: systemctl start irqbalance
  use: sleep 2
watchdog:
  start: systemctl start watchdog
i2c-tools:
  start: i2cdetect -l
cpufrequtils:
  services: { loadcpufreq: loadcpufreq start }
  start: systemctl start loadcpufreq cpufrequtils
usbguard:
  start: systemctl start usbguard
anacron:
  prepare: rm /etc/cron.daily/* /etc/cron.weekly/*
  start: systemctl start anacron
  use: sleep 2
runit:
  files:
    /etc/sv/lab/run: "#!/bin/sh\nexec sleep 99\n"
    /etc/sv/lab/log/run: "#!/bin/sh\nexec svlogd /srv/trial\n"
  prepare: chmod +x /etc/sv/lab/run /etc/sv/lab/log/run; mkdir services; ln -s /etc/sv/lab services/
  start: runsvdir services &
  use: await sv up /etc/sv/lab; chpst -u daemon true; sleep 1
