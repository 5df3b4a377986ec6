/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A ring of bytes. Positions count every byte ever put, so a reader can tell
 * that it was overtaken however often the ring has wrapped. Callers lock.
 */
#ifndef EMLOG_RING_H
#define EMLOG_RING_H

#include <linux/kernel.h>
#include <linux/string.h>
#include <linux/types.h>

struct emlog_ring {
	char *data;
	size_t size;
	size_t head;	/* offset of @end in @data, kept to spare a 64-bit division */
	u64 end;	/* position of the next byte to be put */
};

/* How many of the bytes from @pos on are still held. */
static inline size_t emlog_ring_pending(const struct emlog_ring *ring, u64 pos)
{
	return min_t(u64, ring->end - pos, ring->size);
}

/* @len is at most the ring's size. */
static inline void emlog_ring_put(struct emlog_ring *ring, const char *from, size_t len)
{
	size_t room = ring->size - ring->head;

	if (len < room) {
		memcpy(ring->data + ring->head, from, len);
		ring->head += len;
	} else {
		memcpy(ring->data + ring->head, from, room);
		memcpy(ring->data, from + room, len - room);
		ring->head = len - room;
	}
	ring->end += len;
}

/*
 * Copies up to @len bytes from *@pos, or from the oldest byte if that is
 * later, and moves *@pos past them. Returns how many.
 */
static inline size_t emlog_ring_get(const struct emlog_ring *ring, u64 *pos, char *to, size_t len)
{
	size_t pending = emlog_ring_pending(ring, *pos);
	size_t start, first;

	if (pending <= ring->head)
		start = ring->head - pending;
	else
		start = ring->head + ring->size - pending;

	len = min(len, pending);
	first = min(len, ring->size - start);
	memcpy(to, ring->data + start, first);
	memcpy(to + first, ring->data, len - first);
	*pos = ring->end - pending + len;
	return len;
}

#endif
