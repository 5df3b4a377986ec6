/*
 * stress NODE RECORD_BYTES RECORDS: four writers put that many numbered records
 * each, two of them with writev, while three readers follow at different
 * speeds. Each reader prints what it saw as a line of JSON.
 *
 * The record size must divide the buffer's: the oldest byte then starts a
 * record, and every read must be whole records.
 */
#include "common.h"
#include <stdint.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>

#define WRITERS 4
#define READERS 3
#define BATCH 8
#define LAST WRITERS	/* the writer of the closing record */

struct record {
	uint32_t writer, number, body[];
};

static long size, capacity;
/* How many records each writer has finished, shared by all processes. */
static uint32_t *finished;

static void compose(struct record *record, uint32_t writer, uint32_t number)
{
	record->writer = writer;
	record->number = number;
	for (long i = 0; i < (size - sizeof(*record)) / 4; i++)
		record->body[i] = (number * 8 + writer + 1) * 2654435761u + i;
}

static int write_records(const char *path, uint32_t writer, uint32_t count)
{
	int fd = must(open(path, O_WRONLY));
	char *record = malloc(size);
	struct iovec halves[] = { { record, size / 2 }, { record + size / 2, size / 2 } };

	for (uint32_t number = 1; number <= count; number++) {
		compose((struct record *)record, writer, number);
		if ((writer % 2 ? writev(fd, halves, 2) : write(fd, record, size)) != size)
			return 1;
		__atomic_store_n(&finished[writer], number, __ATOMIC_SEQ_CST);
		/* Lets the readers in often, even when the host gives the guest one core. */
		if (number % 256 == 0)
			usleep(1000);
	}
	return 0;
}

static int read_records(int fd, int pause_us)
{
	long records = 0, torn = 0, stale = 0, repeated = 0, gaps = 0;
	uint32_t seen[LAST + 1] = { 0 }, before[LAST + 1];
	char *batch = malloc(BATCH * size);
	struct record *expected = malloc(size);

	while (!seen[LAST] && !torn) {
		long len;

		for (int writer = 0; writer <= LAST; writer++)
			before[writer] = __atomic_load_n(&finished[writer], __ATOMIC_SEQ_CST);
		len = must(read(fd, batch, BATCH * size));
		torn += len % size != 0;

		for (long at = 0; at + size <= len; at += size) {
			struct record *record = (struct record *)(batch + at);
			uint32_t writer = record->writer, number = record->number;

			compose(expected, writer, number);
			if (writer > LAST || memcmp(record, expected, size)) {
				torn++;
				continue;
			}
			records++;
			/* Its own writer had filled the whole buffer since, before this read began. */
			stale += number + capacity <= before[writer];
			repeated += number <= seen[writer];
			gaps += number > seen[writer] + 1;
			seen[writer] = number;
		}
		if (pause_us)
			usleep(pause_us);
	}
	printf("{\"records\":%ld,\"torn\":%ld,\"stale\":%ld,\"repeated\":%ld,\"gaps\":%ld}\n",
	       records, torn, stale, repeated, gaps);
	return 0;
}

int main(int argc, char **argv)
{
	static const int pauses_us[READERS] = { 0, 500, 5000 };
	struct stat node;
	int failed;

	must(stat(argv[1], &node));
	size = atol(argv[2]);
	capacity = minor(node.st_rdev) * 1024 / size;
	finished = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	for (int i = 0; i < READERS; i++) {
		int fd = must(open(argv[1], O_RDONLY));

		if (!must(fork()))
			return read_records(fd, pauses_us[i]);
		close(fd);
	}
	for (int i = 0; i < WRITERS; i++) {
		if (!must(fork()))
			return write_records(argv[1], i, atol(argv[3]));
	}
	failed = reap(WRITERS);
	failed += write_records(argv[1], LAST, 1);
	return failed + reap(READERS);
}
