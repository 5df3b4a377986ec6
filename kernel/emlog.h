/* SPDX-License-Identifier: GPL-2.0-only */
#ifndef EMLOG_H
#define EMLOG_H

#include <linux/fs.h>
#include <linux/list.h>
#include <linux/spinlock.h>
#include <linux/wait.h>

#include "ring.h"

/* What tells one node from every other. */
struct emlog_key {
	u64 ino;
	dev_t dev;
	u32 generation;	/* differs when a deleted node's number is used again */
	unsigned int kib;
};

struct emlog_buffer {
	/* Never held across an access to user memory, so nobody can stall a writer. */
	spinlock_t lock;
	struct emlog_ring ring;
	wait_queue_head_t readers;

	/* Under the table's lock. */
	struct hlist_node link;
	struct emlog_key key;
	unsigned int opens;
};

extern bool emlog_autofree;
extern bool emlog_debug;
extern const struct file_operations emlog_fops;

struct emlog_buffer *emlog_buffer_get(struct file *file);
void emlog_buffer_put(struct emlog_buffer *buffer);
void emlog_buffer_free_all(void);

#endif
