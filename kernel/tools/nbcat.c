// SPDX-License-Identifier: GPL-2.0-only
/* nbcat PATH...: prints what the buffers hold now, without waiting for more. */
#include "print.h"

#define TOOL		"nbcat"
#define MIN_CHUNK	65536L

/*
 * A node is read once, whole: that is a snapshot, and it ends however fast the
 * writers are. Any other file is read until it has no more to give.
 */
static int copy_out(const char *path, int fd, char *chunk, long size, int is_node)
{
	long len, err;

	do {
		len = sys(__NR_read, fd, chunk, size);
		if (len == -EAGAIN)
			return 0;
		if (len < 0)
			return fail_errno(TOOL, path, len);
		err = write_all(STDOUT, chunk, len);
		if (err)
			return fail_errno(TOOL, "standard output", err);
	} while (len && !is_node);
	return 0;
}

static int print_file(const char *path, int fd)
{
	static struct statx file;
	long err = sys(__NR_statx, fd, "", AT_EMPTY_PATH, STATX_TYPE, &file);
	long size = MIN_CHUNK;
	int is_node, status;
	long chunk;

	if (err)
		return fail_errno(TOOL, path, err);

	is_node = (file.stx_mode & S_IFMT) == S_IFCHR;
	if (is_node && file.stx_rdev_minor > size / 1024)
		size = file.stx_rdev_minor * 1024L;

	chunk = sys(NR_MMAP, 0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	/* A high address is negative too; errors are the last 4,095 values. */
	if (chunk < 0 && chunk > -4096)
		return fail_errno(TOOL, path, chunk);

	status = copy_out(path, fd, (char *)chunk, size, is_node);
	sys(__NR_munmap, chunk, size);
	return status;
}

int main(int argc, char **argv)
{
	int status = 0;

	if (argc < 2) {
		fail("usage: " TOOL " PATH...");
		return 2;
	}

	while (*++argv) {
		long fd = sys(__NR_openat, AT_FDCWD, *argv, O_RDONLY | O_NONBLOCK | O_NOCTTY);

		if (fd < 0) {
			status = fail_errno(TOOL, *argv, fd);
			continue;
		}
		status |= print_file(*argv, fd);
		sys(__NR_close, fd);
	}
	return status;
}
