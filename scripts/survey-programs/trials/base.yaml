boot:
  packages: systemd udev dbus
  since: boot
  defaults:
    # The unit of systemd-repart asks for this, even where it has nothing to do.
    /usr/lib/systemd/system/sysinit.target.d/repart.conf: "[Unit]\nWants=modprobe@dm_mod.service\n"
  # When its shell ends, this starts the boot's units again.
  use: timeout 10 /lib/systemd/systemd-sulogin-shell rescue </dev/null || [ $? = 124 ]
coreutils:
  use: |
    seq 20 >a; shuf a | sort -n | uniq | tee b | wc -l; tac a | head -n 3 | tail -n 1 | tr 1 2 | cut -c1
    for tool in b2sum base32 base64 cat cksum expand fmt fold md5sum nl od paste pr sum tsort unexpand; do $tool a; done
    for bits in 1 224 256 384 512; do sha${bits}sum a; done
    for tool in arch date df dir du groups hostid id ls nproc pinky printenv sync uname users who whoami; do $tool; done
    for tool in basename dirname pathchk readlink\ -f realpath stat touch; do $tool a; done
    basenc --base16 a; comm --nocheck-order a b; join --nocheck-order a b; csplit a 5; split a; expr 1 + 1; factor 12; numfmt --to=si 1000; dircolors -b
    mkdir d; cp a d/a; mv d/a d/b; install a d/c; ln -s a d/d; link a d/e; unlink d/e; mkfifo d/f; mknod d/g c 1 3
    chmod 600 a; chown daemon a; chgrp daemon a; truncate -s 1k d/b; shred d/b; rm d/*; rmdir d; mktemp
    dd if=/dev/vdb of=block count=1; yes | head -n 1; stty -F /dev/tty1; tty </dev/tty1; sleep 0.1
    # The shell has its own commands by these names.
    /bin/echo a; /bin/printf a; /bin/pwd; /bin/true; /bin/test -e a; /bin/[ -e a ]; ! /bin/false
    env nice nohup stdbuf -oL timeout 9 chroot / true
text-tools:
  packages: gawk bzip2 xz-utils lz4 unzip bc jq less file bsdextrautils gettext-base
  use: |
    seq 20 >a; cp a b; cmp a b; diff a b; grep 1 a; sed s/1/2/ a; find . -name a | xargs cat
    for awk in awk mawk gawk; do $awk '{ sum += $1 } END { print sum }' a; done
    for packer in gzip bzip2 xz zstd lz4; do $packer -c a | $packer -dc; done
    tar -cf a.tar a; tar -xf a.tar; echo a | cpio -o >a.cpio
    { printf 'PK\5\6'; head -c 18 /dev/zero; } >empty.zip; unzip -l empty.zip || [ $? = 1 ]
    echo 1+1 | bc; echo '{}' | jq .; file a; iconv -t UTF-16 a; gettext a; ngettext a b 2; envsubst <a
    for tool in column hexdump less more rev; do $tool a; done
    for shell in sh dash bash 'busybox sh'; do $shell -c 'read -r line <a'; done
    busybox cp a c; busybox ls -l; which ls; tempfile; mkdir parts; run-parts parts; ischroot || [ $? = 1 ]
    getconf PAGESIZE; getent passwd root; locale; localedef --list-archive; zdump UTC; ldconfig
    /lib64/ld-linux-x86-64.so.2 /bin/true; ld.so /bin/true
    export TERM=linux; clear; tput cols; tset </dev/tty1 2>/dev/tty1; reset </dev/tty1 2>/dev/tty1; setterm --blank 0 </dev/tty1 >/dev/tty1
processes:
  packages: procps psmisc sudo uuid-runtime
  # hardlink tries the kernel's hashes first. This shows that it works without.
  prepare: mkdir -p /etc/modprobe.d; echo 'install af_alg /bin/false' >/etc/modprobe.d/lab.conf
  use: |
    ps ax; free; uptime; top -bn1; pgrep systemd; pidof systemd-logind; fuser /; sysctl -w vm.swappiness=10
    sleep 99 & /bin/kill $!
    start-stop-daemon -S -b -m -p /run/nap.pid -x /bin/sleep -n nap -- 99; start-stop-daemon -K -p /run/nap.pid
    pkill -CONT -x systemd-logind; killall -CONT systemd-logind; killall5 -18
    chrt -o 0 ionice -c3 nsenter -t 1 -n prlimit -n99 setpriv --nnp setsid -w taskset 1 unshare -mn setarch x86_64 flock lock true
    choom -p $$; renice 1 $$; capsh --print; cp /bin/true t; setcap cap_net_raw+p t; getcap t
    runuser -u daemon true; su -c true; sudo true; logsave log true; fstab-decode true; script -qc true /dev/null
    ipcmk -Q; ipcs; ipcrm -a; hostname; logger hello; wall hello; mesg n </dev/tty1 || [ $? = 1 ]
    for tool in dmesg last lscpu lslocks lsmem lsns mcookie uuidgen; do $tool; done
    getopt a -a; namei /bin/sh; whereis sh; cp log copy; hardlink -t .; [ log -ef copy ]; ctrlaltdel soft; hwclock --show; rtcwake -m no -s 999
accounts:
  packages: passwd adduser login
  use: |
    groupadd a; groupmod -n b a; useradd -m c; usermod -c C c; gpasswd -a c b; echo c:secret | chpasswd; passwd -l c; chage -l c
    userdel c; groupdel b; pwck -rq || [ $? = 2 ]; grpck -r; ! nologin
    addgroup d; adduser --system e; deluser e; delgroup d
    echo 'logname; exit' | script -qc 'login -f root' /dev/null
    timeout 2 getty tty9 || [ $? = 124 ]
package-tools:
  packages: apt dpkg debconf init-system-helpers linux-base
  files:
    /srv/trial/lab/DEBIAN/control: "Package: lab\nVersion: 1\nArchitecture: all\nMaintainer: lab\nDescription: lab\n"
  # Reading the lists of a whole archive would take minutes.
  prepare: rm -r /var/lib/apt/lists/*
  use: |
    dpkg-deb -b lab lab.deb; dpkg -i lab.deb; dpkg-query -W lab; dpkg-divert --list; dpkg-statoverride --list; dpkg-trigger --check-supported
    apt-config dump; apt-cache policy lab; apt-mark auto lab; apt list lab; apt-get -y remove lab; /usr/lib/apt/apt-helper cat-file /etc/hostname
    update-alternatives --query awk; linux-version list; debconf-show debconf; echo 'debconf debconf/priority select high' | debconf-set-selections
    deb-systemd-helper debian-installed fstrim.timer || [ $? = 1 ]
clients:
  packages: openssl gpg curl wget openssh-client logrotate iputils-ping iproute2
  files:
    /srv/trial/rotation: "/srv/trial/page {\nrotate 1\n}\n"
  use: |
    echo hello >page; busybox httpd -p 127.0.0.1:80; await curl -f http://127.0.0.1/page; wget -O- http://127.0.0.1/page
    ping -c1 127.0.0.1; ping6 -c1 ::1; openssl dgst -sha256 page; gpgconf --list-dirs
    gpg --show-keys /usr/share/keyrings/debian-archive-keyring.gpg; gpgv --keyring /usr/share/keyrings/debian-archive-keyring.gpg /var/lib/apt/lists/*InRelease
    ssh-keygen -t ed25519 -N '' -f key; ssh-agent ssh-add key; logrotate -f rotation
disks:
  packages: util-linux fdisk e2fsprogs dosfstools
  use: |
    printf ',32M\n,32M\n,32M\n' | sfdisk /dev/vdb; fdisk -l /dev/vdb; udevadm settle
    delpart /dev/vdb 3; addpart /dev/vdb 3 133120 65536; resizepart /dev/vdb 3 32768; partx -u /dev/vdb; blockdev --getsz /dev/vdb
    mkfs -t ext4 /dev/vdb1; for maker in mke2fs mkfs.ext2 mkfs.ext3 mkfs.ext4; do $maker -qF /dev/vdb1 16M; done
    for checker in e2fsck fsck.ext2 fsck.ext3 'fsck -t ext4'; do $checker -fp /dev/vdb1; done
    resize2fs /dev/vdb1; tune2fs -c 9 /dev/vdb1; e2label /dev/vdb1 lab; dumpe2fs -h /dev/vdb1; debugfs -R ls /dev/vdb1; badblocks /dev/vdb1 99
    for maker in mkdosfs mkfs.fat mkfs.msdos mkfs.vfat; do $maker /dev/vdb2; done
    for checker in dosfsck fsck.fat fsck.msdos fsck.vfat; do $checker -a /dev/vdb2; done
    fatlabel /dev/vdb2 LAB; blkid; findfs LABEL=lab; lsblk; wipefs -a /dev/vdb2; blkdiscard -fz /dev/vdb2
    mount /dev/vdb1 /mnt; findmnt /mnt; mountpoint /mnt; fallocate -l 1M /mnt/a; chattr +A /mnt/a; lsattr /mnt
    fstrim /mnt; fsfreeze -f /mnt; fsfreeze -u /mnt; umount /mnt
    mkswap /dev/vdb3; swaplabel /dev/vdb3; swapon /dev/vdb3; swapoff /dev/vdb3
    unshare -m sh -ec 'mount --rbind / /mnt; cd /mnt; pivot_root . mnt'
mapped-disks:
  packages: cryptsetup dmsetup mount
  prepare: |
    head -c 64 /dev/urandom >key; truncate -s 8M data hashes checked
    cryptsetup luksFormat -q --pbkdf pbkdf2 --pbkdf-force-iterations 1000 /dev/vdb key
    veritysetup format --root-hash-file root data hashes
  start: |
    losetup /dev/loop5 checked
    cryptsetup open -d key /dev/vdb secret
    veritysetup open --root-hash-file root data proven hashes
    integritysetup format -q --no-wipe /dev/loop5
    integritysetup open /dev/loop5 checked
    dmsetup create zeros --table '0 8 zero'
    modprobe zram
    zramctl -f -s 8M
  use: |
    cryptsetup close secret; /lib/systemd/systemd-cryptsetup attach secret /dev/vdb "$PWD/key"
    veritysetup close proven; /lib/systemd/systemd-veritysetup attach proven "$PWD/data" "$PWD/hashes" "$(cat root)"
    integritysetup close checked; /lib/systemd/systemd-integritysetup attach checked /dev/loop5
kmod:
  start: modprobe dummy
  use: lsmod; rmmod dummy; insmod "$(modinfo -n dummy)"; kmod static-nodes; depmod -n "$(uname -r)" "$(modinfo -n dummy)" >/dev/null
links:
  packages: iproute2 bridge-utils ifupdown ipset nftables wireguard-tools
  tools: ifup nft
  files:
    /etc/network/interfaces: "auto eth1\niface eth1 inet static\n  address 10.0.0.1/24\n"
  start: |
    ifup eth1
    brctl addbr br0
    ip link add wg0 type wireguard
    tc qdisc add dev eth0 root tbf rate 1mbit burst 32k latency 1s
    ipset create lab hash:ip
    nft add table inet lab
    ss -tuxa
  use: bridge link; wg set wg0 listen-port 5000; ifquery eth1; ifdown eth1
xtables:
  packages: iptables
  start: |
    iptables-legacy -A INPUT -j ACCEPT
    ip6tables-legacy -A INPUT -j ACCEPT
    iptables-nft -A INPUT -j ACCEPT
    ip6tables-nft -A INPUT -j ACCEPT
    ebtables-nft -A INPUT -j ACCEPT
    arptables-nft -A INPUT -j ACCEPT
  use: |
    for tool in iptables ip6tables ebtables arptables; do $tool -L; $tool-save | $tool-restore; $tool-nft-save | $tool-nft-restore; done
    for tool in iptables-legacy ip6tables-legacy; do $tool-save | $tool-restore; done
systemd-tools:
  packages: systemd dbus
  use: |
    journalctl -n1; loginctl; busctl; hostnamectl; localectl status; timedatectl; runlevel; telinit q; systemd-analyze calendar daily
    for tool in halt poweroff reboot; do $tool --wtmp-only; done; shutdown -k +9; shutdown -c
    systemd-cat systemd-inhibit systemd-run --wait true; systemd-escape a/b; systemd-id128 new; systemd-path; systemd-detect-virt
    NOTIFY_SOCKET=/run/systemd/notify systemd-notify --no-block --status=lab
    echo secret | systemd-creds encrypt --name=lab - sealed; systemd-creds decrypt --name=lab sealed
    mkdir -p new/etc; systemd-firstboot --root=new --hostname=lab; systemd-machine-id-setup --root=new; systemd-hwdb query usb:v1D6Bp0001
    systemd-ask-password --no-tty lab & await sh -c 'systemd-tty-ask-password-agent --list | grep lab'
    echo secret | /lib/systemd/systemd-reply-password 1 /run/systemd/ask-password/sck.*
    dbus-send --system --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.GetId; dbus-uuidgen; timeout 2 dbus-monitor --system || [ $? = 124 ]
    dbus-run-session dbus-update-activation-environment LAB=1
systemd-helpers:
  packages: systemd systemd-timesyncd udev
  tools: systemd-repart systemd-sysext
  files:
    /etc/modules-load.d/lab.conf: dummy
    /etc/binfmt.d/lab.conf: ":lab:E::lab::/bin/true:"
    /etc/systemd/network/lab.network: "[Match]\nName=eth1\n[Network]\nAddress=10.0.0.1/24\nLinkLocalAddressing=no\n"
    /etc/repart.d/lab.conf: "[Partition]\nType=linux-generic\nFormat=ext4\nSizeMaxBytes=16M\n"
  # networkd asks for nl80211 on any machine. This shows that it works without, where there is no Wi-Fi.
  prepare: mkdir -p /etc/modprobe.d; echo blacklist cfg80211 >/etc/modprobe.d/lab.conf
  start: |
    systemctl restart systemd-modules-load systemd-binfmt systemd-networkd systemd-timesyncd systemd-initctl
    systemd-repart --dry-run=no --empty=force /dev/vdc
    systemd-sysext refresh
  use: |
    networkctl; PATH=$PATH:/lib/systemd:/lib/udev
    systemd-networkd-wait-online -i eth1; systemd-network-generator --root="$PWD" ip=dhcp; systemd-sysusers
    systemd-makefs ext4 /dev/vdb; systemd-fsck /dev/vdb; systemd-mount --fsck=no /dev/vdb /mnt; systemd-growfs /mnt; systemd-umount /mnt
    systemd-user-runtime-dir start 1; systemd-quotacheck; systemd-pstore; systemd-hibernate-resume /dev/vdb; systemd-pcrphase --graceful ready
    systemd-backlight save "leds:$(ls /sys/class/leds | head -n 1)"; systemd-ac-power; systemd-boot-check-no-failures || [ $? = 1 ]
    dmi_memory_id
    # The guest has none of the devices that these identify, so each opens a disk, asks it and gives up.
    for helper in ata_id cdrom_id mtd_probe 'scsi_id -g' v4l_id; do $helper /dev/vdb || [ $? -lt 126 ]; done
    fido_id /sys/class/block/vdb || [ $? -lt 126 ]
