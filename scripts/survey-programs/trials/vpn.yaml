strongswan-starter:
  packages: strongswan-starter strongswan-charon libstrongswan-standard-plugins
  files:
    /etc/ipsec.conf: |
      conn office
        right=192.0.2.2
        leftfirewall=yes
        authby=psk
        auto=route
  services: { strongswan-starter: ipsec start }
  start: systemctl start strongswan-starter
  use: |
    await sh -c 'ipsec status | grep ROUTED'
    ip xfrm state add src 192.0.2.1 dst 192.0.2.2 proto esp spi 1 mode tunnel aead 'rfc4106(gcm(aes))' 0x0123456789abcdef0123456789abcdef01234567 128
    PLUTO_VERSION=1.1 PLUTO_VERB=up-client PLUTO_INTERFACE=eth0 PLUTO_REQID=1 PLUTO_PROTO=esp PLUTO_ME=192.0.2.1 PLUTO_PEER=192.0.2.2 \
      PLUTO_MY_CLIENT=10.1.0.0/16 PLUTO_PEER_CLIENT=10.2.0.0/16 PLUTO_MY_PROTOCOL=0 PLUTO_PEER_PROTOCOL=0 PLUTO_MY_PORT=0 PLUTO_PEER_PORT=0 \
      /usr/lib/ipsec/_updown iptables
strongswan-swanctl:
  packages: charon-systemd strongswan-swanctl libstrongswan-standard-plugins
  files:
    /etc/swanctl/conf.d/office.conf: |
      connections {
        office {
          remote_addrs = 192.0.2.2
          children {
            net {
              start_action = trap
            }
          }
        }
      }
  services: { strongswan: charon-systemd }
  start: systemctl start strongswan
  use: |
    key=0x0123456789abcdef0123456789abcdef
    ip xfrm state add src 192.0.2.1 dst 192.0.2.2 proto esp spi 1 mode tunnel enc 'cbc(aes)' $key auth-trunc 'hmac(sha256)' $key 128
    ip xfrm state add src 2001:db8::1 dst 2001:db8::2 proto esp spi 2 mode tunnel aead 'rfc7539esp(chacha20,poly1305)' ${key}${key#0x}01234567 128
    ip xfrm state add src 192.0.2.1 dst 192.0.2.2 proto comp spi 3 mode tunnel comp deflate
openvpn:
  tools: openvpn
  files:
    /etc/openvpn/server/lab.conf: |
      dev tun
      ifconfig 10.8.0.1 10.8.0.2
      secret /etc/openvpn/lab.key
      cipher AES-256-CBC
  prepare: openvpn --genkey secret /etc/openvpn/lab.key
  services: { openvpn-server@: openvpn }
  start: systemctl start openvpn-server@lab
  use: await ip link show tun0
xl2tpd:
  packages: xl2tpd ppp
  files:
    /etc/xl2tpd/xl2tpd.conf: |
      [global]
      access control = no
      [lns default]
      ip range = 10.9.0.2-10.9.0.9
      local ip = 10.9.0.1
      [lac self]
      lns = 127.0.0.1
      autodial = yes
  services: { xl2tpd: xl2tpd }
  start: systemctl start xl2tpd
  use: sleep 3 && pidof xl2tpd
tinc:
  tools: tincd
  files:
    /etc/tinc/lab/tinc.conf: Name = a
    /etc/tinc/lab/hosts/a: Subnet = 10.7.0.1/32
  prepare: tincd -n lab -K 1024
  services: { tinc@: tincd }
  start: systemctl start tinc@lab
  use: await ip link show lab
ocserv:
  prepare: |
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=lab
    printf 'server-cert = %s\nserver-key = %s\n' "$PWD/cert.pem" "$PWD/key.pem" >>/etc/ocserv/ocserv.conf
  start: systemctl start ocserv
  use: sleep 3 && systemctl is-active ocserv
wireguard-go:
  start: wireguard-go wg0
  use: await ip link show wg0
nebula:
  files:
    /etc/nebula/lab.yml: "pki: {ca: /etc/nebula/ca.crt, cert: /etc/nebula/a.crt, key: /etc/nebula/a.key}\ntun: {dev: nebula1}\n"
  prepare: cd /etc/nebula && nebula-cert ca -name lab && nebula-cert sign -name a -ip 10.6.0.1/24
  services: { nebula@: nebula }
  start: systemctl start nebula@lab
  use: await ip link show nebula1
iodine:
  files:
    /etc/default/iodine: "IODINED_ARGS=\"10.5.0.1 tunnel.example\"\nIODINED_PASSWORD=secret\n"
  prepare: systemctl unmask iodined
  services: { iodined: iodined }
  start: systemctl start iodined
  use: await ip link show dns0
stunnel:
  packages: stunnel4
  files:
    /etc/stunnel/lab.conf: "foreground = yes\n[lab]\nclient = yes\naccept = 4000\nconnect = 127.0.0.1:4001\n"
  start: systemctl start stunnel@lab
  use: sleep 2 && pidof stunnel4
shadowsocks:
  packages: shadowsocks-libev
  start: systemctl start shadowsocks-libev
  use: sleep 2 && pidof ss-server
redsocks:
  start: systemctl start redsocks
pppd:
  packages: ppp
  start: pppd noauth updetach 10.4.0.1:10.4.0.2 pty 'pppd notty noauth'
pppoe-server:
  packages: pppoe ppp
  files:
    /etc/ppp/pppoe-server-options: noauth
  start: |
    pppoe-server -I eth0
    pppd plugin rp-pppoe.so nic-eth1 noauth
  use: sleep 2 && pidof pppoe-server
