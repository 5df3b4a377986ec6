/*
 * rate BUFFERS: makes that many nodes in the current folder and times 80-byte
 * writes. Prints a line a round: the writes a second to /dev/null, to the
 * first node, to the last node, and to all nodes in turn.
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

int main(int argc, char **argv)
{
	int count = atoi(argv[1]);
	int *nodes = calloc(count, sizeof(*nodes));
	int null = must(open("/dev/null", O_WRONLY));
	struct rlimit files = { count + 16, count + 16 };
	struct stat emlog;
	char name[16];

	must(setrlimit(RLIMIT_NOFILE, &files));
	must(stat("/dev/emlog", &emlog));
	for (int i = 0; i < count; i++) {
		sprintf(name, "%d", i);
		must(mknod(name, S_IFCHR | 0600, makedev(major(emlog.st_rdev), KIB)));
		nodes[i] = must(open(name, O_WRONLY));
		must(write(nodes[i], "\n", 1));
	}

	/* Short rounds side by side, so that a busy host slows all four alike. */
	for (int round = 0; round < ROUNDS; round++) {
		printf("%.0f ", rate(&null, 1));
		printf("%.0f ", rate(nodes, 1));
		printf("%.0f ", rate(nodes + count - 1, 1));
		printf("%.0f\n", rate(nodes, count));
	}
	return 0;
}
