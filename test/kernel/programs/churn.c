/* churn NODE PROCESSES TIMES: each process opens, writes and closes the node that many times. */
#include "common.h"

int main(int argc, char **argv)
{
	int processes = atoi(argv[2]);

	for (int i = 0; i < processes; i++) {
		if (must(fork()))
			continue;
		for (int times = atoi(argv[3]); times; times--) {
			int fd = must(open(argv[1], O_WRONLY));

			must(write(fd, "churn\n", 6));
			must(close(fd));
		}
		return 0;
	}
	printf("%d failed\n", reap(processes));
	return 0;
}
