/*
 * rate BUFFERS: makes that many nodes in the current folder and times 80-byte
 * writes. Prints a line a round: the writes a second to /dev/null, to the
 * first node, to the last node, to all nodes in turn, and to as many null
 * devices in turn.
 */
#include "common.h"
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#define ROUNDS 21
#define WRITES 20000
#define KIB 8

static double rate(const int *fds, int count)
{
	static const char line[80] = "a line of a log";
	double start = now();

	for (int i = 0; i < WRITES; i++) {
		if (write(fds[i % count], line, sizeof(line)) != sizeof(line))
			must(-1);
	}
	return WRITES / (now() - start);
}

static int open_new(const char *kind, int number, dev_t dev)
{
	char name[32];
	int fd;

	sprintf(name, "%s%d", kind, number);
	must(mknod(name, S_IFCHR | 0600, dev));
	fd = must(open(name, O_WRONLY));
	must(write(fd, "\n", 1));
	return fd;
}

int main(int argc, char **argv)
{
	int count = atoi(argv[1]);
	int *nodes = calloc(count, sizeof(*nodes));
	int *nulls = calloc(count, sizeof(*nulls));
	int null = must(open("/dev/null", O_WRONLY));
	struct rlimit files = { 2 * count + 16, 2 * count + 16 };
	struct stat emlog_stat, null_stat;

	must(setrlimit(RLIMIT_NOFILE, &files));
	must(stat("/dev/emlog", &emlog_stat));
	must(fstat(null, &null_stat));
	for (int i = 0; i < count; i++)
		nodes[i] = open_new("log", i, makedev(major(emlog_stat.st_rdev), KIB));
	for (int i = 0; i < count; i++)
		nulls[i] = open_new("null", i, null_stat.st_rdev);

	/* Short rounds side by side, so that a busy host slows them all alike. */
	for (int round = 0; round < ROUNDS; round++) {
		printf("%.0f ", rate(&null, 1));
		printf("%.0f ", rate(nodes, 1));
		printf("%.0f ", rate(nodes + count - 1, 1));
		printf("%.0f ", rate(nodes, count));
		printf("%.0f\n", rate(nulls, count));
	}
	return 0;
}
