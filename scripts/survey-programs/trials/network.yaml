frr:
  files:
    # The guest is slow, so watchfrr is told to be patient.
    /etc/frr/daemons: "bgpd=yes\nospfd=yes\nbfdd=yes\nvrrpd=yes\npimd=yes\nripd=yes\nisisd=yes\nldpd=yes\nvtysh_enable=yes\nwatchfrr_options='-t 99 -T 99'\n"
    /etc/frr/frr.conf: "mpls ldp\n router-id 192.0.2.1\nexit\nip route 198.51.100.0/24 192.0.2.2 label 100\n"
    # zebra turns MPLS off unless it finds this loaded.
    /etc/modules-load.d/mpls.conf: mpls_router
  prepare: systemctl restart systemd-modules-load
  services: { frr: frrinit.sh start }
  start: systemctl start frr
  use: await sh -c 'ip route | grep "encap mpls"' && vtysh -c 'show ip route'
bird:
  packages: bird2
  start: systemctl start bird
  use: await birdc show status
keepalived:
  files:
    /etc/keepalived/keepalived.conf: |
      vrrp_instance lab {
        interface eth0
        virtual_router_id 5
        priority 255
        virtual_ipaddress {
          192.0.2.9/24
        }
      }
  start: systemctl start keepalived
  use: await sh -c 'ip address | grep 192.0.2.9'
keepalived-balancer:
  packages: keepalived
  files:
    /etc/keepalived/keepalived.conf: |
      global_defs {
        vrrp_strict
      }
      vrrp_instance lab {
        interface eth0
        use_vmac
        virtual_router_id 5
        virtual_ipaddress {
          192.0.2.9/24
        }
      }
      virtual_server 192.0.2.9 80 {
        lb_algo wlc
        lb_kind NAT
        protocol TCP
        real_server 10.0.0.2 80 {
        }
      }
  services: { keepalived: keepalived }
  start: systemctl start keepalived
  use: await sh -c 'ip address | grep 192.0.2.9' && grep wlc /proc/net/ip_vs
ucarp:
  start: ucarp -i eth0 -s 192.0.2.1 -v 1 -p secret -a 192.0.2.9 -B
  use: sleep 1 && pidof ucarp
babeld:
  files:
    /etc/default/babeld: INTERFACES=eth0
  start: systemctl start babeld
  use: sleep 1 && pidof babeld
igmpproxy:
  files:
    /etc/igmpproxy.conf: "phyint eth0 upstream\nphyint eth1 downstream\n"
  prepare: ip address add 10.0.0.1/24 dev eth1
  start: systemctl start igmpproxy
  use: await grep eth0 /proc/net/ip_mr_vif
smcroute:
  start: systemctl start smcroute
radvd:
  files:
    /etc/radvd.conf: "interface eth1 { AdvSendAdvert on; prefix 2001:db8::/64 {}; };"
  start: systemctl start radvd
ndppd:
  files:
    /etc/ndppd.conf: "proxy eth0 {\nrule 2001:db8::/64 {\nstatic\n}\n}\n"
  start: systemctl start ndppd
  use: sleep 1 && pidof ndppd
openvswitch:
  packages: openvswitch-switch
  services: { openvswitch-switch: ovs-ctl start }
  start: systemctl start openvswitch-switch
  use: |
    ovs-vsctl add-br br0 -- add-port br0 v -- set interface v type=vxlan options:remote_ip=192.0.2.2 \
      -- add-port br0 g -- set interface g type=gre options:remote_ip=192.0.2.2 \
      -- add-port br0 e -- set interface e type=geneve options:remote_ip=192.0.2.2 \
      -- add-port br0 eth1 -- set interface eth1 ingress_policing_rate=1000
batctl:
  start: batctl meshif bat0 interface add eth1
lldpd:
  start: systemctl start lldpd
haproxy:
  start: systemctl start haproxy
dnsmasq:
  files:
    /etc/dnsmasq.d/lan.conf: "dhcp-range=192.0.2.50,192.0.2.60\nenable-tftp\n"
  start: systemctl start dnsmasq
isc-dhcp-server:
  files:
    /etc/dhcp/dhcpd.conf: "subnet 192.0.2.0 netmask 255.255.255.0 { range 192.0.2.50 192.0.2.60; }"
    /etc/default/isc-dhcp-server: INTERFACESv4=eth0
  start: systemctl start isc-dhcp-server
dhclient:
  packages: isc-dhcp-client
  start: dhclient -1 eth1
dhcpcd:
  packages: dhcpcd dhcpcd-base
  files:
    /etc/dhcpcd.conf: "ipv4only\nnoarp\n"
  services: { dhcpcd@: dhcpcd }
  start: systemctl start dhcpcd@eth1
kea:
  packages: kea-dhcp4-server
  start: systemctl start kea-dhcp4-server
  use: sleep 3 && pidof kea-dhcp4
teamd:
  packages: libteam-utils
  prepare: ip link set eth1 down
  start: |
    teamd -d -t team0 -c '{"runner": {"name": "lacp"}, "ports": {"eth1": {}}}'
wondershaper:
  start: wondershaper eth0 1000 1000
linuxptp:
  files:
    /etc/linuxptp/ptp4l.conf: "[global]\ntime_stamping software\n"
  start: systemctl start ptp4l@eth0
  use: sleep 2 && pidof ptp4l
corosync:
  services: { corosync: corosync }
  start: systemctl start corosync
connman:
  services: { connman: connmand }
  start: systemctl start connman
  use: sleep 2 && pidof connmand
network-manager:
  services: { NetworkManager: NetworkManager }
  start: systemctl start NetworkManager
  use: nm-online -s
network-tools:
  packages: ethtool tcpdump
  start: |
    ethtool eth0
    tcpdump -i eth0 -d tcp
can-utils:
  start: |
    ip link add vcan0 up type vcan
    cansend vcan0 123#00
    modprobe can-gw
    cangw -A -s vcan0 -d vcan0
    candump -T 100 vcan0
iperf3:
  tools: iperf3
  services: { iperf3: iperf3 --server }
  start: |
    systemctl start iperf3
    sleep 2
    iperf3 -c 127.0.0.1 -n 1M -C bbr
    iperf3 -c 127.0.0.1 -n 1M --sctp
