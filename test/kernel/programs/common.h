/* Shared by the programs that the tests run in a guest. */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define must(call) checked(call, #call)

static inline long checked(long result, const char *call)
{
	if (result < 0) {
		perror(call);
		exit(1);
	}
	return result;
}

static inline double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

/* Waits for @count children and returns how many of them failed. */
static inline int reap(int count)
{
	int failed = 0, status;

	while (count--) {
		must(wait(&status));
		failed += status != 0;
	}
	return failed;
}
