/* SPDX-License-Identifier: GPL-2.0-only */
/* Output and error messages without stdio. */
#ifndef EMLOG_PRINT_H
#define EMLOG_PRINT_H

#include "sys.h"

#define STDOUT 1
#define STDERR 2

/* Returns 0 or -errno. */
static inline long write_all(int fd, const char *data, long len)
{
	while (len > 0) {
		long done = sys(__NR_write, fd, data, len);

		if (done < 0)
			return done;
		data += done;
		len -= done;
	}
	return 0;
}

/* Prints the strings up to a null pointer, and a newline. Returns 1, the status of a failure. */
static inline int print_error(const char *const *parts)
{
	char line[8192];
	unsigned long len = 0;

	for (; *parts; parts++) {
		for (const char *c = *parts; *c && len < sizeof(line) - 1; c++)
			line[len++] = *c;
	}
	line[len++] = '\n';
	write_all(STDERR, line, len);
	return 1;
}

#define fail(...) print_error((const char *const[]){ __VA_ARGS__, 0 })

/* The result lasts until the next call. */
static inline const char *decimal(unsigned long number)
{
	static char digits[24];
	char *first = digits + sizeof(digits) - 1;

	do {
		*--first = '0' + number % 10;
		number /= 10;
	} while (number);
	return first;
}

static inline const char *error_text(long err)
{
	switch (-err) {
	case EPERM:		return "operation not permitted";
	case ENOENT:		return "no such file or directory";
	case EIO:		return "input/output error";
	case ENXIO:		return "no such device: emlog is not loaded, or the size is outside its limit";
	case EBADF:		return "bad file descriptor";
	case ENOMEM:		return "out of memory";
	case EACCES:		return "permission denied";
	case EEXIST:		return "already exists";
	case ENOTDIR:		return "not a directory";
	case EISDIR:		return "is a directory";
	case EINVAL:		return "invalid argument";
	case ENOSPC:		return "no space left on device";
	case EROFS:		return "read-only file system";
	case EPIPE:		return "broken pipe";
	case ENAMETOOLONG:	return "file name too long";
	case ENOSYS:		return "the kernel lacks a needed system call";
	case ELOOP:		return "too many levels of symbolic links";
	default:		return 0;
	}
}

/* Reports that a system call on @subject returned @err. */
static inline int fail_errno(const char *tool, const char *subject, long err)
{
	const char *text = error_text(err);

	if (text)
		return fail(tool, ": ", subject, ": ", text);
	return fail(tool, ": ", subject, ": error ", decimal(-err));
}

#endif
