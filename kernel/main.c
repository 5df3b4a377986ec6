// SPDX-License-Identifier: GPL-2.0-only
/*
 * emlog: character devices that keep only the newest bytes written to them.
 * The design is Jeremy Elson's. This file loads and unloads the module.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/device.h>
#include <linux/kdev_t.h>
#include <linux/module.h>

#include "emlog.h"

#define EMLOG_NAME		"emlog"
#define EMLOG_VERSION		"1.0"
#define EMLOG_DEFAULT_KIB	256

static int emlog_max_size = 1024;
module_param(emlog_max_size, int, 0444);
MODULE_PARM_DESC(emlog_max_size, "Largest buffer in KiB (default 1024)");

bool emlog_autofree;
module_param(emlog_autofree, bool, 0644);
MODULE_PARM_DESC(emlog_autofree, "Free a buffer on its last close (default off)");

bool emlog_debug;
module_param(emlog_debug, bool, 0644);
MODULE_PARM_DESC(emlog_debug, "Log each buffer's creation and release (default off)");

/* Static, because class_create() takes other arguments from 6.4 on. */
static struct class emlog_class = {
	.name = EMLOG_NAME,
};

static int emlog_major;
static struct device *emlog_device;

static int __init emlog_init(void)
{
	dev_t devt;
	int err;

	if (emlog_max_size < 1 || emlog_max_size > MINORMASK) {
		pr_err("emlog_max_size must be from 1 to %u\n", MINORMASK);
		return -EINVAL;
	}

	/* Only valid sizes are registered, so opening any other minor gives ENXIO. */
	emlog_major = __register_chrdev(0, 1, emlog_max_size, EMLOG_NAME, &emlog_fops);
	if (emlog_major < 0)
		return emlog_major;

	err = class_register(&emlog_class);
	if (err)
		goto unregister_chrdev;

	devt = MKDEV(emlog_major, min(emlog_max_size, EMLOG_DEFAULT_KIB));
	emlog_device = device_create(&emlog_class, NULL, devt, NULL, EMLOG_NAME);
	if (IS_ERR(emlog_device)) {
		err = PTR_ERR(emlog_device);
		goto unregister_class;
	}

	pr_info("version %s, major %d, buffers up to %d KiB\n",
		EMLOG_VERSION, emlog_major, emlog_max_size);
	return 0;

unregister_class:
	class_unregister(&emlog_class);
unregister_chrdev:
	__unregister_chrdev(emlog_major, 1, emlog_max_size, EMLOG_NAME);
	emlog_buffer_free_all();
	return err;
}

static void __exit emlog_exit(void)
{
	device_unregister(emlog_device);
	class_unregister(&emlog_class);
	__unregister_chrdev(emlog_major, 1, emlog_max_size, EMLOG_NAME);
	emlog_buffer_free_all();
}

module_init(emlog_init);
module_exit(emlog_exit);

MODULE_DESCRIPTION("Ring-buffer log devices");
MODULE_VERSION(EMLOG_VERSION);
MODULE_LICENSE("GPL");
