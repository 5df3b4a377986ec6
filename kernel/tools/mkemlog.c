// SPDX-License-Identifier: GPL-2.0-only
/* mkemlog PATH [KIB] [MODE] [UID]: makes an emlog node. */
#include "print.h"

#define TOOL		"mkemlog"
#define DEFAULT_NODE	"/dev/emlog"
#define LIMIT_FILE	"/sys/module/emlog/parameters/emlog_max_size"
#define MAX_MINOR	0xfffff
#define MAX_MODE	07777
#define NO_ID		0xffffffffULL	/* tells chown to leave an ID as it is */
#define MALFORMED	(-1)

/* The value of a string of digits, capped at NO_ID so that it cannot wrap. */
static long long parse(const char *text, int base)
{
	unsigned long long value = 0;

	do {
		if (*text < '0' || *text >= '0' + base)
			return MALFORMED;
		value = value * base + (*text - '0');
		if (value > NO_ID)
			value = NO_ID;
	} while (*++text);
	return value;
}

/* emlog_max_size; 0 if the module is not loaded; MAX_MINOR if there is no /sys to ask. */
static long size_limit(void)
{
	long fd = sys(__NR_openat, AT_FDCWD, LIMIT_FILE, O_RDONLY);
	static char text[16];
	long len;

	if (fd == -ENOENT && sys(__NR_faccessat, AT_FDCWD, "/sys/module", 0) == 0)
		return 0;
	if (fd < 0)
		return MAX_MINOR;

	len = sys(__NR_read, fd, text, sizeof(text));
	sys(__NR_close, fd);
	if (len < 2)
		return MAX_MINOR;
	text[len - 1] = '\0';
	return parse(text, 10);
}

/* The driver's own verdict on a node. Other errors, as on a nodev mount, say nothing. */
static int driver_refuses(const char *path)
{
	long fd = sys(__NR_openat, AT_FDCWD, path, O_RDONLY | O_NONBLOCK);

	if (fd >= 0)
		sys(__NR_close, fd);
	return fd == -ENXIO;
}

/*
 * A default ACL narrows the mode, and chown clears set-ID bits. chmod follows
 * links, so it is left out when the mode is right already.
 */
static long restore_mode(const char *path, unsigned int mode)
{
	static struct statx node;
	long err = sys(__NR_statx, AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_TYPE | STATX_MODE, &node);

	if (err || node.stx_mode == (S_IFCHR | mode))
		return err;
	if ((node.stx_mode & S_IFMT) != S_IFCHR)
		return -EEXIST;
	return sys(__NR_fchmodat, AT_FDCWD, path, mode);
}

static int make_node(const char *path, unsigned int major, unsigned int kib, unsigned int mode,
		     unsigned int uid)
{
	unsigned int dev = (kib & 0xff) | major << 8 | (kib & ~0xffU) << 12;
	long err;

	sys(__NR_umask, 0);
	err = sys(__NR_mknodat, AT_FDCWD, path, S_IFCHR | mode, dev);
	if (err == -EPERM)
		return fail(TOOL ": ", path, ": making a device node needs root, "
			    "and a file system that can hold one");
	if (err)
		return fail_errno(TOOL, path, err);

	if (uid != NO_ID)
		err = sys(__NR_fchownat, AT_FDCWD, path, uid, NO_ID, AT_SYMLINK_NOFOLLOW);
	if (!err)
		err = restore_mode(path, mode);
	if (!err && driver_refuses(path))
		err = -ENXIO;
	if (err) {
		sys(__NR_unlinkat, AT_FDCWD, path, 0);
		return fail_errno(TOOL, path, err);
	}
	return 0;
}

int main(int argc, char **argv)
{
	long long kib = argc > 2 ? parse(argv[2], 10) : 8;
	long long mode = argc > 3 ? parse(argv[3], 8) : 0660;
	long long uid = argc > 4 ? parse(argv[4], 10) : (long long)NO_ID;
	static struct statx node;
	long limit, err;

	if (argc < 2 || argc > 5 || argv[1][0] == '-') {
		fail("usage: " TOOL " PATH [KIB] [MODE] [UID]");
		return 2;
	}
	if (kib == MALFORMED)
		return fail(TOOL ": the size '", argv[2], "' is not a number of KiB");
	if (mode == MALFORMED || mode > MAX_MODE)
		return fail(TOOL ": the mode '", argv[3], "' is not an octal number up to 7777");
	if (argc > 4 && (uid == MALFORMED || uid == NO_ID))
		return fail(TOOL ": the owner '", argv[4], "' is not a numeric user ID");

	limit = size_limit();
	err = sys(__NR_statx, AT_FDCWD, DEFAULT_NODE, 0, STATX_TYPE, &node);
	if (!limit || (limit == MAX_MINOR && err == -ENOENT))
		return fail(TOOL ": the emlog module is not loaded: run 'modprobe emlog'");
	if (err)
		return fail_errno(TOOL, DEFAULT_NODE, err);
	if ((node.stx_mode & S_IFMT) != S_IFCHR)
		return fail(TOOL ": " DEFAULT_NODE " is not a device: remove it and reload emlog");
	if (kib < 1 || kib > limit)
		return fail(TOOL ": the size must be from 1 to ", decimal(limit),
			    " KiB, the limit that emlog_max_size sets");

	return make_node(argv[1], node.stx_rdev_major, kib, mode, uid);
}
