import { table } from "../../../support/look-up.ts";

/** What a daemon runs besides its own code. Paths are globs. */
export interface Hooks {
  /** Programs that it runs because they are there. */
  scripts?: string[];
  /** Files in shell syntax that it sources. */
  sourced?: string[];
  /** Programs that it starts by name. */
  starts?: string[];
  /** Its configuration, and the options that name more of it. */
  files?: string[];
  fileOptions?: string[];
  /** Matches a line of that which holds a command, or an option with its value. The group is the command. */
  command?: RegExp;
}

const everywhere = (glob: string): string[] => ["/etc", "/usr/lib", "/lib"].map((root) => `${root}/${glob}`);

/** `KEY command` or `KEY = command`. */
const keys = (names: string): RegExp => new RegExp(`^(?:${names.replaceAll(" ", "|")})(?:\\s{0,64}=|\\s)(.+)`, "i");

const PPP_EVENTS = ["ip-pre-up", "ip-up", "ip-down", "ipv6-up", "ipv6-down", "auth-up", "auth-down", "net-*"];

export const hooksOf = table<Hooks>({
  pppd: {
    scripts: PPP_EVENTS.flatMap((event) => ["", ".local", ".d/*"].map((ending) => `/etc/ppp/${event}${ending}`)),
    files: ["/etc/ppp/options*", "/etc/ppp/peers/*"],
    fileOptions: ["file"],
    command: keys("connect disconnect init welcome pty [\\w-]+-script"),
  },
  "pon wvdial xl2tpd pptpd pptp pppoe-server pppoe-start sstpc openfortivpn": { starts: ["pppd"] },
  openvpn: {
    fileOptions: ["--config"],
    command: keys(
      "up down route-up route-pre-down ipchange iproute client-connect client-disconnect client-crresponse " +
        "learn-address tls-verify tls-crypt-v2-verify auth-user-pass-verify dns-updown",
    ),
  },
  "openconnect vpnc vpnc-connect": { scripts: ["/usr/share/vpnc-scripts/vpnc-script"], sourced: ["/etc/vpnc/*.d/*"] },
  tincd: {
    scripts: ["*-up", "*-down", "*/*-up", "*/*-down", "*/hosts/*-up", "*/hosts/*-down"].map(
      (one) => `/etc/tinc/${one}`,
    ),
  },
  "ipsec starter charon charon-systemd swanctl pluto": {
    files: ["/etc/ipsec.conf", "/etc/ipsec.d/*.conf", "/etc/swanctl/swanctl.conf", "/etc/swanctl/conf.d/*.conf"],
    command: keys("(?:left|right)?updown"),
  },

  "networkd-dispatcher": { scripts: everywhere("networkd-dispatcher/*.d/*") },
  NetworkManager: { scripts: ["*", "*.d/*"].flatMap((glob) => everywhere(`NetworkManager/dispatcher.d/${glob}`)) },
  ModemManager: { scripts: ["connection.d", "fcc-unlock.d"].flatMap((one) => everywhere(`ModemManager/${one}/*`)) },
  dhclient: {
    starts: ["dhclient-script"],
    sourced: ["/etc/dhcp", "/etc"].flatMap((root) => [`${root}/dhclient-*-hooks`, `${root}/dhclient-*-hooks.d/*`]),
    files: ["/etc/dhcp/dhclient.conf"],
    fileOptions: ["-cf"],
    command: /^script\s{1,64}"([^"]+)/,
  },
  "dhcpcd dhcpcd5": {
    sourced: ["/etc/dhcpcd.*-hook", "/usr/libexec/dhcpcd-hooks/*", ...everywhere("dhcpcd/dhcpcd-hooks/*")],
    files: ["/etc/dhcpcd.conf"],
    fileOptions: ["-f", "--config"],
    command: keys("script"),
  },
  "udhcpc udhcpc6": {
    scripts: ["/usr/share", "/etc"].flatMap((root) => [`${root}/udhcpc/default.script`, `${root}/udhcpc/*.d/*`]),
  },
  dnsmasq: {
    files: ["/etc/dnsmasq.conf", "/etc/dnsmasq.d/*"],
    fileOptions: ["-C", "--conf-file"],
    command: keys("dhcp-script"),
  },
  ifplugd: { scripts: ["/etc/ifplugd/ifplugd.action", "/etc/ifplugd/action.d/*"] },
  netplugd: { scripts: ["/etc/netplug/netplug", "/etc/netplug.d/netplug"] },
  keepalived: {
    files: ["/etc/keepalived/*.conf", "/etc/keepalived/*/*.conf"],
    fileOptions: ["-f", "--use-file"],
    command: keys("notify\\w* script misc_path quorum_up quorum_down startup_script shutdown_script"),
  },

  acpid: { scripts: ["/etc/acpi/*/0*"], files: ["/etc/acpi/events/*"], command: keys("action") },
  mdev: { files: ["/etc/mdev.conf"], command: /^(?:\S+\s+){3,4}[@$*](.+)/ },
  "startx xinit": {
    sourced: ["/root", "/home/*"].flatMap((home) => [`${home}/.xinitrc`, `${home}/.xsession`, `${home}/.xsessionrc`]),
  },
  procd: { sourced: ["/etc/hotplug.d/*/*"] },
  thd: { files: ["/etc/triggerhappy/triggers.d/*.conf"], command: /^\S+\s+\d\s(.+)/ },
  incrond: { files: ["/etc/incron.d/*", "/var/spool/incron/*"], command: /^\S+\s+\S+\s(.+)/ },
  atd: { sourced: ["/var/spool/cron/atjobs/*", "/var/spool/at/*"] },
  watchdog: { scripts: ["/etc/watchdog.d/*"], files: ["/etc/watchdog.conf"], command: keys("(?:test|repair)-binary") },
  smartd: { files: ["/etc/smartd.conf"], command: /\s-M exec (\S+)/ },
  upsmon: { files: ["/etc/nut/upsmon.conf"], command: keys("NOTIFYCMD SHUTDOWNCMD") },
  "libvirtd virtqemud virtnetworkd": { scripts: ["/etc/libvirt/hooks/*", "/etc/libvirt/hooks/*.d/*"] },
  rauc: {
    files: everywhere("rauc/system.conf"),
    command: keys("pre-install post-install system-info bootloader-custom-backend"),
  },
  systemd: { scripts: ["sleep", "shutdown"].flatMap((event) => everywhere(`systemd/system-${event}/*`)) },

  "inetd inetutils-inetd openbsd-inetd": {
    files: ["/etc/inetd.conf", "/etc/inetd.d/*"],
    command: /^(?:\S+\s+){5}(\/.+)/,
  },
  xinetd: { files: ["/etc/xinetd.conf", "/etc/xinetd.d/*"], command: keys("server server_args") },
  supervisord: {
    files: ["/etc/supervisord.conf", "/etc/supervisord.d/*", "/etc/supervisor/*.conf", "/etc/supervisor/conf.d/*"],
    fileOptions: ["-c", "--configuration"],
    command: keys("command"),
  },
  monit: {
    files: ["/etc/monitrc", "/etc/monit/monitrc", "/etc/monit/conf.d/*", "/etc/monit/conf-enabled/*", "/etc/monit.d/*"],
    fileOptions: ["-c"],
    command: /\b(?:start|stop|restart|program|exec|path)[\s=]{1,64}"([^"]+)"/,
  },
  "runsvdir s6-svscan svscan svscanboot": {
    scripts: ["/etc/service", "/service", "/var/service", "/etc/services.d"].map((folder) => `${folder}/*/run`),
  },
});
