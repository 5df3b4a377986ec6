/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The entry point and system calls of a tool. On x86-64 and arm64 there is no
 * libc: a static glibc adds 600 KiB, and Debian has no cross musl. Elsewhere
 * USE_LIBC is defined. Either way a failed call returns -errno.
 */
#ifndef EMLOG_SYS_H
#define EMLOG_SYS_H

#include <asm/unistd.h>
#include <linux/errno.h>
#include <linux/fcntl.h>
#include <linux/mman.h>
#include <linux/stat.h>

int main(int argc, char **argv);

#if defined(USE_LIBC)

#include <errno.h>

/* Not from <unistd.h>, whose constants clash with the kernel's. */
long syscall(long number, ...);

static inline long sys6(long number, long a, long b, long c, long d, long e, long f)
{
	long ret = syscall(number, a, b, c, d, e, f);

	return ret == -1 ? -errno : ret;
}

#elif defined(__x86_64__)

static inline long sys6(long number, long a, long b, long c, long d, long e, long f)
{
	register long r10 __asm__("r10") = d;
	register long r8 __asm__("r8") = e;
	register long r9 __asm__("r9") = f;

	__asm__ volatile("syscall"
			 : "+a"(number)
			 : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
			 : "rcx", "r11", "memory");
	return number;
}

__asm__(".text\n.globl _start\n_start:\n"
	"mov %rsp, %rdi\n"
	"call start\n");

#elif defined(__aarch64__)

static inline long sys6(long number, long a, long b, long c, long d, long e, long f)
{
	register long x8 __asm__("x8") = number;
	register long x0 __asm__("x0") = a;
	register long x1 __asm__("x1") = b;
	register long x2 __asm__("x2") = c;
	register long x3 __asm__("x3") = d;
	register long x4 __asm__("x4") = e;
	register long x5 __asm__("x5") = f;

	__asm__ volatile("svc 0"
			 : "+r"(x0)
			 : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
			 : "memory");
	return x0;
}

__asm__(".text\n.globl _start\n_start:\n"
	"mov x0, sp\n"
	"bl start\n");

#else
#error "this architecture needs TOOLS_LIBC=yes"
#endif

/* sys(__NR_name, arguments...), with up to six arguments. */
#define sys(...) sys_padded(__VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define sys_padded(number, a, b, c, d, e, f, ...) \
	sys6(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

#ifndef USE_LIBC
/* The kernel leaves argc on the stack, and argv after it. */
static __attribute__((used)) void start(long *stack)
{
	sys(__NR_exit_group, main(stack[0], (char **)(stack + 1)));
}
#endif

/* 32-bit architectures call it mmap2. */
#ifdef __NR_mmap2
#define NR_MMAP __NR_mmap2
#else
#define NR_MMAP __NR_mmap
#endif

/* <linux/stat.h> hides these from glibc's users. */
#ifndef S_IFCHR
#define S_IFMT	0170000
#define S_IFCHR	0020000
#endif

#endif
