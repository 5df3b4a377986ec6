// SPDX-License-Identifier: GPL-2.0-only
/* Which buffer belongs to which node, and how long it lives. */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/fcntl.h>
#include <linux/hashtable.h>
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/stat.h>

#include "emlog.h"

/* Used on open and close only: reads and writes reach their buffer through the file. */
static DEFINE_HASHTABLE(emlog_table, 8);
static DEFINE_MUTEX(emlog_table_lock);

static int emlog_key_of(struct file *file, struct emlog_key *key)
{
	struct inode *inode = file_inode(file);
	struct kstat stat;
	int err;

	/* i_sb and i_ino would confuse btrfs subvolumes, and overlayfs layers. */
	err = vfs_getattr(&file->f_path, &stat, STATX_INO, AT_STATX_DONT_SYNC);
	if (err)
		return err;

	key->ino = stat.ino;
	key->dev = stat.dev;
	key->generation = inode->i_generation;
	key->kib = iminor(inode);
	return 0;
}

static struct emlog_buffer *emlog_buffer_find(const struct emlog_key *key)
{
	struct emlog_buffer *buffer;

	hash_for_each_possible(emlog_table, buffer, link, key->ino) {
		if (buffer->key.ino == key->ino && buffer->key.dev == key->dev &&
		    buffer->key.generation == key->generation && buffer->key.kib == key->kib)
			return buffer;
	}
	return NULL;
}

static void emlog_buffer_trace(const struct emlog_buffer *buffer, const char *event)
{
	const struct emlog_key *key = &buffer->key;

	if (READ_ONCE(emlog_debug))
		pr_info("%s %u KiB for inode %llu on %u:%u\n",
			event, key->kib, key->ino, MAJOR(key->dev), MINOR(key->dev));
}

static struct emlog_buffer *emlog_buffer_create(const struct emlog_key *key)
{
	struct emlog_buffer *buffer = kzalloc(sizeof(*buffer), GFP_KERNEL);

	if (!buffer)
		return NULL;

	buffer->ring.size = (size_t)key->kib * SZ_1K;
	buffer->ring.data = kvmalloc(buffer->ring.size, GFP_KERNEL | __GFP_NOWARN);
	if (!buffer->ring.data) {
		kfree(buffer);
		return NULL;
	}

	spin_lock_init(&buffer->lock);
	init_waitqueue_head(&buffer->readers);
	buffer->key = *key;
	hash_add(emlog_table, &buffer->link, key->ino);
	emlog_buffer_trace(buffer, "allocated");
	return buffer;
}

static void emlog_buffer_free(struct emlog_buffer *buffer)
{
	emlog_buffer_trace(buffer, "freed");
	hash_del(&buffer->link);
	kvfree(buffer->ring.data);
	kfree(buffer);
}

/* The buffer of @file's node, created if need be, or an ERR_PTR. */
struct emlog_buffer *emlog_buffer_get(struct file *file)
{
	struct emlog_buffer *buffer;
	struct emlog_key key;
	int err;

	err = emlog_key_of(file, &key);
	if (err)
		return ERR_PTR(err);

	mutex_lock(&emlog_table_lock);
	buffer = emlog_buffer_find(&key) ?: emlog_buffer_create(&key);
	if (buffer)
		buffer->opens++;
	mutex_unlock(&emlog_table_lock);

	return buffer ?: ERR_PTR(-ENOMEM);
}

void emlog_buffer_put(struct emlog_buffer *buffer)
{
	mutex_lock(&emlog_table_lock);
	/* With no file open there is no writer, so the ring needs no lock. */
	if (!--buffer->opens && (READ_ONCE(emlog_autofree) || !buffer->ring.end))
		emlog_buffer_free(buffer);
	mutex_unlock(&emlog_table_lock);
}

/* Only once no node can be open. */
void emlog_buffer_free_all(void)
{
	struct emlog_buffer *buffer;
	struct hlist_node *next;
	unsigned int bucket;

	hash_for_each_safe(emlog_table, bucket, next, buffer, link)
		emlog_buffer_free(buffer);
}
