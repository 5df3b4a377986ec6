/*
 * calls NODE STEP...: opens the node, makes one system call a step and prints
 * its result, for what a shell can't show.
 *
 *   nonblock            set O_NONBLOCK
 *   read=N              read up to N bytes
 *   write=TEXT          write it
 *   fill=N              write N bytes at once: the alphabet over and over
 *   writev=N            the same in three pieces
 *   read-fault, write-fault=N   use an unmapped address
 *   poll, select, epoll         say what is ready now
 *   poll-wait, select-wait, epoll-wait   sleep until it is readable
 *   later=TEXT          have another process write it once this one sleeps
 *   interrupt           have another process send a handled signal once this one sleeps
 */
#include "common.h"
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/uio.h>

/* A missed wake-up ends in SIGALRM rather than in a guest that hangs. */
#define PATIENCE_SECONDS 30

static char data[1 << 21];
static void *volatile unmapped = (void *)8;

static void report(long result)
{
	if (result < 0)
		puts(strerrorname_np(errno));
	else
		printf("%ld\n", result);
}

static void report_ready(int in, int out)
{
	printf("%s%s\n", in ? "r" : "-", out ? "w" : "-");
}

static void use_poll(int fd, int wait)
{
	struct pollfd entry = { fd, wait ? POLLIN : POLLIN | POLLOUT };

	must(poll(&entry, 1, wait ? -1 : 0));
	report_ready(entry.revents & POLLIN, entry.revents & POLLOUT);
}

static void use_select(int fd, int wait)
{
	struct timeval zero = { 0 };
	fd_set in, out;

	FD_ZERO(&in);
	FD_ZERO(&out);
	FD_SET(fd, &in);
	if (!wait)
		FD_SET(fd, &out);
	must(select(fd + 1, &in, &out, NULL, wait ? NULL : &zero));
	report_ready(FD_ISSET(fd, &in), FD_ISSET(fd, &out));
}

static void use_epoll(int fd, int wait)
{
	struct epoll_event event = { wait ? EPOLLIN | EPOLLET : EPOLLIN | EPOLLOUT };
	int epoll = must(epoll_create1(0));

	must(epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event));
	if (!must(epoll_wait(epoll, &event, 1, wait ? -1 : 0)))
		event.events = 0;
	report_ready(event.events & EPOLLIN, event.events & EPOLLOUT);
	close(epoll);
}

/* Forks, and returns true in the child once the parent is asleep. */
static int when_asleep(void)
{
	char path[32], state = 0;

	sprintf(path, "/proc/%d/stat", getpid());
	if (must(fork()))
		return 0;
	while (state != 'S') {
		FILE *stat = fopen(path, "r");

		if (!stat || fscanf(stat, "%*d %*s %c", &state) != 1)
			exit(1);
		fclose(stat);
	}
	return 1;
}

static void on_signal(int signal)
{
}

static char *alphabet(long len)
{
	for (long i = 0; i < len; i++)
		data[i] = 'a' + i % 26;
	return data;
}

static void step(int fd, const char *name, const char *text)
{
	long n = atol(text);
	int wait = !!strstr(name, "-wait");

	if (!strcmp(name, "nonblock")) {
		must(fcntl(fd, F_SETFL, O_NONBLOCK));
	} else if (!strcmp(name, "read")) {
		n = read(fd, data, n);
		if (n > 0)
			printf("%.*s\n", (int)n, data);
		else
			report(n);
	} else if (!strcmp(name, "write")) {
		report(write(fd, text, strlen(text)));
	} else if (!strcmp(name, "fill")) {
		report(write(fd, alphabet(n), n));
	} else if (!strcmp(name, "writev")) {
		struct iovec pieces[] = { { alphabet(n), 1 }, { data + 1, n - 2 }, { data + n - 1, 1 } };

		report(writev(fd, pieces, 3));
	} else if (!strcmp(name, "read-fault")) {
		report(read(fd, unmapped, 100));
	} else if (!strcmp(name, "write-fault")) {
		report(write(fd, unmapped, n));
	} else if (!strncmp(name, "poll", 4)) {
		use_poll(fd, wait);
	} else if (!strncmp(name, "select", 6)) {
		use_select(fd, wait);
	} else if (!strncmp(name, "epoll", 5)) {
		use_epoll(fd, wait);
	} else if (!strcmp(name, "later")) {
		if (when_asleep())
			exit(write(fd, text, strlen(text)) < 0);
	} else if (!strcmp(name, "interrupt")) {
		sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = on_signal }, NULL);
		if (when_asleep())
			exit(kill(getppid(), SIGUSR1));
	} else {
		printf("unknown step %s\n", name);
	}
}

int main(int argc, char **argv)
{
	int fd = open(argv[1], O_RDWR);

	if (fd < 0) {
		report(fd);
		return 0;
	}
	alarm(PATIENCE_SECONDS);
	for (int i = 2; i < argc; i++) {
		char *text = argv[i], *name = strsep(&text, "=");

		step(fd, name, text ?: "");
		fflush(stdout);
	}
	while (wait(NULL) > 0)
		;
	return 0;
}
