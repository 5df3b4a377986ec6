fail2ban:
  packages: fail2ban python3-systemd
  files:
    /etc/fail2ban/jail.local: "[sshd]\nbackend = systemd\n"
  services: { fail2ban: fail2ban-server }
  start: systemctl start fail2ban
  use: |
    await test -S /run/fail2ban/fail2ban.sock
    await fail2ban-client set sshd banip 198.51.100.7
    await sh -c 'iptables -S | grep 198.51.100.7'
fail2ban-nftables:
  packages: fail2ban python3-systemd
  files:
    /etc/fail2ban/jail.local: "[sshd]\nbackend = systemd\nbanaction = nftables-multiport\n"
  services: { fail2ban: fail2ban-server }
  start: systemctl start fail2ban
  use: |
    await test -S /run/fail2ban/fail2ban.sock
    await fail2ban-client set sshd banip 198.51.100.7
    await sh -c 'nft list ruleset | grep 198.51.100.7'
sshguard:
  services: { sshguard: sshguard }
  start: systemctl start sshguard
  use: await nft list table ip sshguard
ufw:
  files:
    /etc/ufw/ufw.conf: "ENABLED=yes\nLOGLEVEL=low\n"
  defaults:
    # The package's rules for IPv6 look at routing headers and at the hop limit.
    /etc/ufw/before6.rules: "-A x -m rt -m hl"
  services: { ufw: ufw-init start }
  start: systemctl start ufw
firewalld:
  services: { firewalld: firewalld }
  start: systemctl start firewalld
  use: firewall-cmd --add-masquerade && firewall-cmd --add-service=ftp
shorewall:
  files:
    /etc/shorewall/zones: "fw firewall\nnet ipv4\nloc ipv4\n"
    /etc/shorewall/interfaces: "?FORMAT 2\nnet eth0 tcpflags,nosmurfs\nloc eth1\n"
    /etc/shorewall/policy: "loc net ACCEPT\nall all REJECT info\n"
    /etc/shorewall/snat: "MASQUERADE 10.0.0.0/8 eth0\n"
  services: { shorewall: shorewall start }
  start: systemctl start shorewall
ferm:
  files:
    /etc/ferm/ferm.conf: |
      table filter chain INPUT { mod state state ESTABLISHED ACCEPT; proto tcp dport 22 mod recent set ACCEPT; REJECT; }
      table nat chain POSTROUTING outerface eth0 MASQUERADE;
    /etc/default/ferm: "ENABLED=yes\nFAST=yes\n"
  services: { ferm: ferm /etc/ferm/ferm.conf }
  start: systemctl start ferm
conntrackd:
  services: { conntrackd: conntrackd }
  start: systemctl start conntrackd
conntrack:
  start: conntrack -L
miniupnpd:
  packages: miniupnpd miniupnpd-nftables
  files:
    /etc/default/miniupnpd: "START_DAEMON=1\nMiniUPnPd_EXTERNAL_INTERFACE=eth0\nMiniUPnPd_LISTENING_IP=eth1\n"
    /etc/miniupnpd/miniupnpd.conf: "ext_ifname=eth0\nlistening_ip=eth1\nuuid=00000000-0000-0000-0000-000000000001\n"
  prepare: ip address add 10.0.0.1/24 dev eth1
  services: { miniupnpd: miniupnpd }
  start: systemctl start miniupnpd
  use: sleep 2 && pidof miniupnpd
knockd:
  start: systemctl start knockd
  use: sleep 2 && pidof knockd
nftlb:
  files:
    /etc/nftlb/lab.json: |
      {"farms": [{"name": "web", "family": "ipv4", "virtual-addr": "192.0.2.1", "virtual-ports": "80", "mode": "snat",
        "protocol": "tcp", "scheduler": "weight", "state": "up",
        "backends": [{"name": "a", "ip-addr": "10.0.0.2", "state": "up"}, {"name": "b", "ip-addr": "10.0.0.3", "state": "up"}]}]}
    /etc/systemd/system/nftlb.service.d/lab.conf: "[Service]\nExecStart=\nExecStart=/usr/sbin/nftlb -c /etc/nftlb/lab.json\n"
  prepare: systemctl daemon-reload
  services: { nftlb: nftlb }
  start: systemctl start nftlb
  use: await nft list table ip nftlb
arpwatch:
  start: systemctl start arpwatch@eth0
