rauc:
  packages: rauc rauc-service squashfs-tools openssl
  tools: rauc
  files:
    /etc/rauc/system.conf: |
      [system]
      compatible=lab
      bootloader=noop
      [keyring]
      path=/srv/trial/cert.pem
      [slot.rootfs.0]
      device=/dev/vda
      bootname=A
      [slot.rootfs.1]
      device=/dev/vdb
      bootname=B
    /srv/trial/in/manifest.raucm: "[update]\ncompatible=lab\n[bundle]\nformat=verity\n[image.rootfs]\nfilename=root.img\n"
  prepare: |
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=lab
    head -c 65536 /dev/urandom >in/root.img
    rauc bundle --cert cert.pem --key key.pem in update.raucb
  services: { rauc: rauc service }
  start: systemctl start rauc
  use: rauc install update.raucb
swupdate:
  files:
    /etc/swupdate/conf.d/lab: SWUPDATE_ARGS="-k /srv/trial/cert.pem"
  prepare: openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=lab
  start: systemctl start swupdate
  use: sleep 2 && pidof swupdate
cloud-init:
  files:
    /etc/cloud/cloud.cfg.d/99-seed.cfg: "datasource_list: [NoCloud]\nnetwork: {config: disabled}\n"
  prepare: |
    mkfs.vfat -n CIDATA /dev/vdb && mount /dev/vdb /mnt
    echo 'instance-id: lab' >/mnt/meta-data && echo '#cloud-config' >/mnt/user-data && umount /mnt
  services: { cloud-init-local: cloud-init init --local }
  start: systemctl start cloud-init-local
