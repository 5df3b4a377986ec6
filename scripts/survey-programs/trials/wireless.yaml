hostapd:
  packages: hostapd wpasupplicant iw rfkill
  files:
    /etc/hostapd/hostapd.conf: |
      interface=wlan0
      bridge=br0
      ssid=lab
      channel=1
      wpa=2
      rsn_pairwise=CCMP
      wpa_passphrase=secret123
      ieee80211w=1
    /etc/wpa_supplicant/wpa_supplicant-wlan1.conf: "network={\nssid=\"lab\"\npsk=\"secret123\"\nscan_freq=2412\n}\n"
  services: { hostapd: hostapd, wpa_supplicant@: wpa_supplicant }
  start: |
    modprobe mac80211_hwsim
    rfkill unblock all
    systemctl start hostapd
    systemctl start wpa_supplicant@wlan1
  use: await sh -c 'iw wlan0 station dump | grep "authorized:.*yes"'
iwd:
  services: { iwd: iwd }
  start: modprobe mac80211_hwsim && systemctl start iwd
  use: await sh -c 'iwctl device list | grep wlan'
bluez:
  packages: bluez bluez-test-tools
  services: { bluetooth: bluetoothd }
  start: |
    modprobe hci_vhci
    btvirt -l1 &
    systemctl start bluetooth
  use: await sh -c 'lsmod | grep bnep'
hciattach:
  packages: bluez
  start: hciattach /dev/ttyS0 any 115200
modemmanager:
  services: { ModemManager: ModemManager }
  start: systemctl start ModemManager
  use: mmcli -L
ofono:
  services: { ofono: ofonod }
  start: systemctl start ofono
  use: sleep 3
gpsd:
  files:
    /etc/default/gpsd: "DEVICES=/dev/ttyS0\nGPSD_OPTIONS=-n\n"
  prepare: systemctl stop serial-getty@ttyS0
  services: { gpsd: gpsd }
  start: systemctl start gpsd
  use: sleep 2 && pidof gpsd && gpsdctl add /dev/ttyS2
