// SPDX-License-Identifier: GPL-2.0-only
/*
 * What an open node does. Data passes through a private copy on its way in and
 * out: a page fault then delays only its own caller, and a bad address leaves
 * the ring as it was.
 */
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/poll.h>
#include <linux/slab.h>
#include <linux/uaccess.h>
#include <linux/uio.h>

#include "emlog.h"

/* A write up to this long is copied to the stack, with no allocation. */
#define EMLOG_LINE_MAX 256

struct emlog_file {
	struct emlog_buffer *buffer;
	struct mutex read_lock;	/* for threads and children that share the file */
	u64 pos;		/* changed under both read_lock and the buffer's lock */
};

static int emlog_open(struct inode *inode, struct file *file)
{
	struct emlog_file *ef = kzalloc(sizeof(*ef), GFP_KERNEL_ACCOUNT);
	struct emlog_buffer *buffer;

	if (!ef)
		return -ENOMEM;

	buffer = emlog_buffer_get(file);
	if (IS_ERR(buffer)) {
		kfree(ef);
		return PTR_ERR(buffer);
	}

	ef->buffer = buffer;
	mutex_init(&ef->read_lock);
	file->private_data = ef;
	return stream_open(inode, file);
}

static int emlog_release(struct inode *inode, struct file *file)
{
	struct emlog_file *ef = file->private_data;

	emlog_buffer_put(ef->buffer);
	kfree(ef);
	return 0;
}

static size_t emlog_pending(struct emlog_file *ef)
{
	size_t pending;

	spin_lock(&ef->buffer->lock);
	pending = emlog_ring_pending(&ef->buffer->ring, ef->pos);
	spin_unlock(&ef->buffer->lock);
	return pending;
}

/* Returns 0 when there is nothing new. The caller holds read_lock. */
static ssize_t emlog_read_pending(struct emlog_file *ef, char __user *to, size_t count)
{
	struct emlog_buffer *buffer = ef->buffer;
	size_t len = min(count, emlog_pending(ef));
	u64 pos = ef->pos;
	ssize_t ret;
	char *copy;

	if (!len)
		return 0;

	copy = kvmalloc(len, GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!copy)
		return -ENOMEM;

	spin_lock(&buffer->lock);
	ret = emlog_ring_get(&buffer->ring, &pos, copy, len);
	spin_unlock(&buffer->lock);

	if (copy_to_user(to, copy, ret)) {
		ret = -EFAULT;
	} else {
		spin_lock(&buffer->lock);
		ef->pos = pos;
		spin_unlock(&buffer->lock);
	}
	kvfree(copy);
	return ret;
}

static ssize_t emlog_read(struct file *file, char __user *to, size_t count, loff_t *ppos)
{
	struct emlog_file *ef = file->private_data;
	ssize_t ret;

	if (!count)
		return 0;

	for (;;) {
		if (mutex_lock_interruptible(&ef->read_lock))
			return -ERESTARTSYS;
		ret = emlog_read_pending(ef, to, count);
		mutex_unlock(&ef->read_lock);

		if (ret)
			return ret;
		if (file->f_flags & O_NONBLOCK)
			return -EAGAIN;
		if (wait_event_interruptible(ef->buffer->readers, emlog_pending(ef)))
			return -ERESTARTSYS;
	}
}

static __always_inline void emlog_append(struct emlog_buffer *buffer, const char *from, size_t len)
{
	spin_lock(&buffer->lock);
	emlog_ring_put(&buffer->ring, from, len);
	spin_unlock(&buffer->lock);

	/*
	 * No barrier: a reader joins the queue and then takes the lock to look
	 * for data, so either it saw these bytes or we see it here.
	 */
	if (waitqueue_active(&buffer->readers))
		wake_up_interruptible_poll(&buffer->readers, EPOLLIN | EPOLLRDNORM);
}

/* Serves writev(), whose pieces must arrive together, and long writes. */
static ssize_t emlog_write_iter(struct kiocb *iocb, struct iov_iter *from)
{
	struct emlog_file *ef = iocb->ki_filp->private_data;
	size_t count = iov_iter_count(from);
	size_t len = min(count, ef->buffer->ring.size);
	ssize_t ret = -EFAULT;
	char *copy;

	if (!count)
		return 0;

	copy = kvmalloc(len, GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (!copy)
		return -ENOMEM;

	iov_iter_advance(from, count - len);
	if (copy_from_iter_full(copy, len, from)) {
		emlog_append(ef->buffer, copy, len);
		ret = count;
	}
	kvfree(copy);
	return ret;
}

static noinline ssize_t emlog_write_long(struct file *file, const char __user *from, size_t count)
{
	struct iovec iov = { .iov_base = (void __user *)from, .iov_len = count };
	struct iov_iter iter;
	struct kiocb iocb;

	init_sync_kiocb(&iocb, file);
	iov_iter_init(&iter, WRITE, &iov, 1, count);
	return emlog_write_iter(&iocb, &iter);
}

static ssize_t emlog_write(struct file *file, const char __user *from, size_t count, loff_t *ppos)
{
	struct emlog_file *ef = file->private_data;
	char line[EMLOG_LINE_MAX];

	if (!count)
		return 0;
	if (count > sizeof(line))
		return emlog_write_long(file, from, count);

	if (copy_from_user(line, from, count))
		return -EFAULT;
	emlog_append(ef->buffer, line, count);
	return count;
}

static __poll_t emlog_poll(struct file *file, poll_table *wait)
{
	struct emlog_file *ef = file->private_data;
	__poll_t mask = EPOLLOUT | EPOLLWRNORM;

	poll_wait(file, &ef->buffer->readers, wait);
	if (emlog_pending(ef))
		mask |= EPOLLIN | EPOLLRDNORM;
	return mask;
}

const struct file_operations emlog_fops = {
	.owner		= THIS_MODULE,
	.open		= emlog_open,
	.release	= emlog_release,
	.read		= emlog_read,
	.write		= emlog_write,
	.write_iter	= emlog_write_iter,
	.poll		= emlog_poll,
};
