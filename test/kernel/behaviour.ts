/** A shell script for the guest and all that it must print. */
interface Case {
  name: string;
  /** Runs in an empty folder, with emlog not loaded. */
  script: string;
  output: string[];
}

/** Shell functions for the cases. */
export const prelude = `
load() { insmod /emlog.ko "$@"; }
major() { awk '$2 == "emlog" { print $1 }' /proc/devices; }
# Prints the kernel's messages from emlog since the last call.
news() { dmesg | sed -n '/ test-mark$/h; / emlog: /H; \${x;p}' | sed -n 's/.* emlog: //p'; echo test-mark >/dev/kmsg; }
buffers() { news | cut -d ' ' -f 1-3; }
describe() { stat -c "%n %F %a %u $((0x$(stat -c %T "$1")))" "$1"; }
free_mib() { awk '$1 == "MemFree:" { print int($2 / 1024) }' /proc/meminfo; }
until_file_has() { for _ in $(seq 300); do grep -q "$2" "$1" && return; sleep 0.1; done; }
parameters=/sys/module/emlog/parameters
`;

/** The bytes from..to of what `calls fill=N` writes. */
const alphabet = (from: number, to: number) =>
  Array.from({ length: to - from }, (_, index) => String.fromCharCode(97 + ((from + index) % 26))).join("");

const loading: Case[] = [
  {
    name: "lists its major in /proc/devices and sysfs, and logs it with its version and limit",
    script: `load emlog_max_size=300
      m=$(major)
      sed "s/=$m$/=major/" /sys/class/emlog/emlog/uevent
      news | grep version | tail -n 1 | sed "s/major $m,/major M,/; s/version $(cat /sys/module/emlog/version),/version V,/"
      # The kernel hands out dynamic majors from these ranges.
      [ $m -ge 234 -a $m -le 254 -o $m -ge 384 ] && echo dynamic`,
    output: ["MAJOR=major", "MINOR=256", "DEVNAME=emlog", "version V, major M, buffers up to 300 KiB", "dynamic"],
  },
  {
    name: "makes /dev/emlog with 256 KiB, or the limit if that is smaller",
    script: `for limit in 1024 100; do
        load emlog_max_size=$limit
        calls /dev/emlog fill=300000 >/dev/null
        describe /dev/emlog
        nbcat /dev/emlog | wc -c
        rmmod emlog
      done`,
    output: [
      "/dev/emlog character special file 600 0 256",
      "262144",
      "/dev/emlog character special file 600 0 100",
      "102400",
    ],
  },
  {
    name: "loads, unloads and loads cleanly",
    script: `for round in 1 2 3; do
        load && echo $round >/dev/emlog && nbcat /dev/emlog && rmmod emlog
        find /dev /sys/class /sys/devices/virtual -maxdepth 1 -name emlog
        major
      done`,
    output: ["1", "2", "3"],
  },
  {
    name: "has three parameters, of which the limit is read-only",
    script: `load
      for file in $parameters/*; do echo "\${file##*/} $(cat $file) $(stat -c %a $file)"; done
      (echo 5 >$parameters/emlog_max_size) 2>/dev/null || echo refused`,
    output: ["emlog_autofree N 644", "emlog_debug N 644", "emlog_max_size 1024 444", "refused"],
  },
  {
    name: "refuses a limit that no minor can have",
    script: `for limit in 0 -1 1048576; do load emlog_max_size=$limit 2>/dev/null || echo refused; done; major`,
    output: ["refused", "refused", "refused"],
  },
  {
    name: "logs buffers only while emlog_debug is on",
    script: `load; news >/dev/null
      : >/dev/emlog; buffers
      echo on; echo 1 >$parameters/emlog_debug
      : >/dev/emlog; buffers`,
    output: ["on", "allocated 256 KiB", "freed 256 KiB"],
  },
];

const nodes: Case[] = [
  {
    name: "takes a node's minor as its size in KiB",
    script: `load emlog_max_size=1500
      for kib in 1 3 1500; do mknod $kib c $(major) $kib; calls $kib fill=2000000 >/dev/null; nbcat $kib | wc -c; done`,
    output: ["1024", "3072", "1536000"],
  },
  {
    name: "fails to open a node outside the range",
    script: `load; for kib in 0 1024 1025; do mknod $kib c $(major) $kib; calls $kib write=x; done`,
    output: ["ENXIO", "1", "ENXIO"],
  },
  {
    name: "gives each node its own buffer, which links and renames keep",
    script: `load; mkemlog a; mkemlog b; mkdir sub
      echo first >a; echo second >b
      ln a hard; mv a sub/moved
      nbcat hard sub/moved b`,
    output: ["first", "first", "second"],
  },
  {
    name: "keeps apart the same inode number and size on two tmpfs mounts",
    script: `load
      for fs in a b; do mkdir $fs; mount -t tmpfs none $fs; mkemlog $fs/log; echo $fs >$fs/log; done
      stat -c %i a/log b/log | uniq | wc -l
      nbcat a/log; echo and; nbcat b/log`,
    output: ["1", "a", "and", "b"],
  },
  {
    name: "starts empty on a new node that has a vanished node's device and inode numbers",
    script: `load; mkdir fs
      for text in old new; do
        mount -t tmpfs none fs; mkemlog fs/log; echo $text >fs/log
        stat -c '%d %i' fs/log >>numbers; nbcat fs/log; umount fs
      done
      uniq numbers | wc -l`,
    output: ["old", "new", "1"],
  },
];

const writing: Case[] = [
  {
    name: "lets the oldest bytes give way, without waiting for an open reader",
    script: `load; mkemlog log 1; exec 3<log
      seq 1000 | while read -r line; do echo $line; done >log
      seq 1000 | tail -c 1024 >expected
      nbcat log | cmp - expected && echo same`,
    output: ["same"],
  },
  {
    name: "reports 5,000 bytes written to 1 KiB, and keeps their tail",
    script: `load; mkemlog log 1; calls log write=old fill=5000 read=9999 writev=5001 read=9999`,
    output: ["3", "5000", alphabet(5000 - 1024, 5000), "5001", alphabet(5001 - 1024, 5001)],
  },
  {
    name: "keeps writes whole at the sizes where it changes method, and across the wrap",
    script: `load; mkemlog log 1
      calls log $(for size in 255 256 257 256 1023 1024 1025; do echo fill=$size read=9999; done)`,
    output: [255, 256, 257, 256, 1023, 1024, 1025].flatMap((size) => [
      `${size}`,
      alphabet(Math.max(0, size - 1024), size),
    ]),
  },
  {
    name: "changes nothing on a bad address or an empty transfer",
    script: `load; mkemlog log 1
      calls log write=kept write-fault=80 write-fault=1024 write= read-fault read=0 read=9999`,
    output: ["4", "EFAULT", "EFAULT", "0", "EFAULT", "0", "kept"],
  },
];

const reading: Case[] = [
  {
    name: "consumes nothing, and starts each open file at the oldest byte",
    script: `load; mkemlog log; calls log write=abcdef read=2 read=3 read=9; calls log read=9`,
    output: ["6", "ab", "cde", "f", "abcdef"],
  },
  {
    name: "follows like tail -f, for every reader",
    script: `load; mkemlog log; echo before >log
      cat log >a & cat log >b &
      until_file_has a before; until_file_has b before
      echo after >log
      until_file_has a after; until_file_has b after
      killall cat; wait 2>/dev/null; cat a b`,
    output: ["before", "after", "before", "after"],
  },
  {
    name: "moves an overtaken reader to the oldest byte, even after exactly one lap",
    script: `load; mkemlog log 1
      calls log nonblock write=0123456789 read=4 fill=1000 fill=500 read=9999 read=1 fill=1024 read=9999 read=1`,
    output: [
      ...["10", "0123", "1000", "500", alphabet(476, 1000) + alphabet(0, 500), "EAGAIN"],
      ...["1024", alphabet(0, 1024), "EAGAIN"],
    ],
  },
  {
    name: "gives EAGAIN with O_NONBLOCK and nothing new",
    script: `load; mkemlog log; calls log nonblock read=9 write=x read=9 read=9`,
    output: ["EAGAIN", "1", "x", "EAGAIN"],
  },
  {
    name: "ends a blocked read on a write or a signal",
    script: `load; mkemlog log; calls log later=woken read=9 interrupt read=9`,
    output: ["woken", "EINTR"],
  },
  ...["poll", "select", "epoll"].map((call) => ({
    name: `tells ${call} that it is always writable, and readable when there is something new`,
    script: `load; mkemlog log 1
      calls log ${call} fill=1024 ${call} read=1024 ${call} later=x ${call}-wait`,
    output: ["-w", "1024", "rw", alphabet(0, 1024), "-w", "r-"],
  })),
];

const lifetime: Case[] = [
  {
    name: "keeps a buffer while it is open or holds data, until unloading",
    script: `load emlog_debug=1; mkemlog log; news >/dev/null
      exec 3<log; : >log; buffers
      echo closing; exec 3<&-; buffers
      echo data >log; nbcat log; buffers
      echo unloading; rmmod emlog; buffers
      load; nbcat log`,
    output: ["allocated 8 KiB", "closing", "freed 8 KiB", "data", "allocated 8 KiB", "unloading", "freed 8 KiB"],
  },
  {
    name: "refuses to unload while a node is open",
    script: `load; mkemlog log; exec 3<log
      rmmod emlog 2>/dev/null || echo refused
      exec 3<&-; rmmod emlog && echo unloaded`,
    output: ["refused", "unloaded"],
  },
  {
    name: "gives all memory back on unloading",
    script: `load emlog_max_size=32768; before=$(free_mib)
      for log in a b c d; do mkemlog $log 32768; echo x >$log; done
      [ $((before - $(free_mib))) -gt 100 ] && echo taken
      rmmod emlog
      [ $((before - $(free_mib))) -lt 28 ] && echo returned`,
    output: ["taken", "returned"],
  },
  {
    name: "frees a buffer on its last close once emlog_autofree is on",
    script: `load; mkemlog log; echo 1 >$parameters/emlog_autofree
      exec 3<log; echo held >log; nbcat log
      exec 3<&-; nbcat log | wc -c`,
    output: ["held", "0"],
  },
  {
    name: "survives four processes that each open, write and close 5,000 times with autofree",
    script: `load emlog_autofree=1; mkemlog log; churn log 4 5000; nbcat log | wc -c`,
    output: ["0 failed", "0"],
  },
];

const tools: Case[] = [
  {
    name: "mkemlog makes 8 KiB and 0660 by default, with the major of /dev/emlog",
    script: `load; mkemlog log; describe log; stat -c %t log /dev/emlog | uniq | wc -l`,
    output: ["log character special file 660 0 8", "1"],
  },
  {
    name: "mkemlog sets the size, the owner and the exact mode whatever the umask",
    script: `load; umask 777
      mkemlog a 1024 666 1000; mkemlog b 300 0640; mkemlog c 1 6755 7
      describe a; describe b; describe c`,
    output: [
      "a character special file 666 1000 1024",
      "b character special file 640 0 300",
      "c character special file 6755 7 1",
    ],
  },
  {
    name: "mkemlog says when the module is not loaded",
    script: `mkemlog log; echo $?; ls`,
    output: ["mkemlog: the emlog module is not loaded: run 'modprobe emlog'", "1"],
  },
  {
    name: "mkemlog says when the size is outside the limit",
    script: `load emlog_max_size=64
      for kib in 0 65 18446744073709551617; do mkemlog log $kib; echo $?; done; ls`,
    output: Array(3)
      .fill(["mkemlog: the size must be from 1 to 64 KiB, the limit that emlog_max_size sets", "1"])
      .flat(),
  },
  {
    name: "mkemlog asks the driver about the size where /sys is not mounted",
    script: `load
      unshare -m sh -c 'umount /sys; mkemlog small 1024; mkemlog big 1025'; echo $?; ls`,
    output: ["mkemlog: big: no such device: emlog is not loaded, or the size is outside its limit", "1", "small"],
  },
  {
    name: "mkemlog names a malformed number",
    script: `load
      mkemlog log 8k || mkemlog log '' || mkemlog log 8 668 || mkemlog log 8 10000 ||
        mkemlog log 8 660 root || mkemlog log 8 660 4294967296 || ls`,
    output: [
      "mkemlog: the size '8k' is not a number of KiB",
      "mkemlog: the size '' is not a number of KiB",
      "mkemlog: the mode '668' is not an octal number up to 7777",
      "mkemlog: the mode '10000' is not an octal number up to 7777",
      "mkemlog: the owner 'root' is not a numeric user ID",
      "mkemlog: the owner '4294967296' is not a numeric user ID",
    ],
  },
  {
    name: "mkemlog leaves an existing path alone, and names a missing folder",
    script: `load; echo precious >log; mkemlog log; echo $?; cat log; mkemlog no/log`,
    output: ["mkemlog: log: already exists", "1", "precious", "mkemlog: no/log: no such file or directory"],
  },
  {
    name: "nbcat prints each buffer in turn and exits 0, empty ones too",
    script: `load; mkemlog a; mkemlog empty; mkemlog b; echo one >a; echo two >b; nbcat a empty b; echo $?`,
    output: ["one", "two", "0"],
  },
  {
    name: "nbcat ends while a writer goes on",
    script: `load; mkemlog log 128; calls log fill=131072 >/dev/null
      yes >log &
      nbcat log | wc -c; kill $!; wait 2>/dev/null`,
    output: ["131072"],
  },
  {
    name: "nbcat goes on past a path that it can't read, and fails",
    script: `load; echo text >/dev/emlog; nbcat missing /dev/emlog; echo $?; nbcat /dev/emlog >/dev/full; echo $?`,
    output: [
      ...["nbcat: missing: no such file or directory", "text", "1"],
      ...["nbcat: standard output: no space left on device", "1"],
    ],
  },
  {
    name: "the tools print their usage",
    script: "mkemlog; echo $?; nbcat; echo $?",
    output: ["usage: mkemlog PATH [KIB] [MODE] [UID]", "2", "usage: nbcat PATH...", "2"],
  },
];

export const cases = { loading, nodes, writing, reading, lifetime, tools };
