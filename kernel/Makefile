# SPDX-License-Identifier: GPL-2.0-only
# Kbuild reads the file Kbuild, and inherits ARCH, CROSS_COMPILE and W from here.

KVER ?= $(shell uname -r)
KDIR ?= /lib/modules/$(KVER)/build
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
# Debug information is most of the module's size. STRIP=true keeps it.
STRIP ?= $(if $(LLVM),llvm-,$(CROSS_COMPILE))strip
export PATH := $(PATH):/usr/sbin:/sbin

TOOLS := mkemlog nbcat
TOOLS_CC ?= $(CROSS_COMPILE)gcc
TOOLS_CFLAGS ?= -Os -Wall -Wextra
machine = $(shell $(TOOLS_CC) -dumpmachine 2>/dev/null)

# tools/sys.h makes its own system calls on these; elsewhere it needs a static libc.
TOOLS_LIBC ?= $(if $(filter x86_64-% aarch64-%,$(machine)),no,yes)
libc-no := -ffreestanding -nostdlib -fno-stack-protector -fno-pie -no-pie -fno-asynchronous-unwind-tables
libc-yes := -DUSE_LIBC

# The Debian packages to name when something is missing.
triplet = $(patsubst %-,%,$(notdir $(CROSS_COMPILE)))
debian-arch = $(or $(debian-$(triplet)),$(firstword $(subst -, ,$(triplet))))
debian-aarch64-linux-gnu := arm64
debian-x86_64-linux-gnu := amd64
debian-i686-linux-gnu := i386
debian-arm-linux-gnueabi := armel
debian-arm-linux-gnueabihf := armhf
debian-powerpc64le-linux-gnu := ppc64el
gcc-package = gcc$(if $(triplet),-$(subst _,-,$(triplet)))
headers-package = $(if $(filter yes,$(TOOLS_LIBC)),libc6-dev,linux-libc-dev)$(if $(triplet),-$(debian-arch)-cross)

fail = { echo "emlog: $(1)" >&2; exit 1; }

.PHONY: all module tools install install-module install-tools clean check-tools-cc

all: module tools

module:
	@test -f "$(KDIR)/Makefile" || \
		$(call fail,no kernel headers in $(KDIR): install linux-headers-$(KVER) or set KDIR)
	@command -v $(CROSS_COMPILE)gcc >/dev/null || test -n "$(LLVM)" || test "$(origin CC)" = "command line" || \
		$(call fail,$(CROSS_COMPILE)gcc is missing: install $(gcc-package))
	$(MAKE) -C "$(KDIR)" M="$(CURDIR)" modules
	$(STRIP) --strip-debug emlog.ko

tools: $(TOOLS)

# Always rebuilt, so that a binary for another architecture is never taken as current.
$(TOOLS): %: tools/%.c check-tools-cc
	$(TOOLS_CC) $(TOOLS_CFLAGS) $(libc-$(TOOLS_LIBC)) -static -s -o $@ $<

check-tools-cc:
	@test -n "$(machine)" || $(call fail,$(TOOLS_CC) is missing: install $(gcc-package))
	@$(TOOLS_CC) $(TOOLS_CFLAGS) $(libc-$(TOOLS_LIBC)) -E tools/sys.h >/dev/null || \
		$(call fail,$(TOOLS_CC) lacks its system headers: install $(headers-package))

install: install-module install-tools

# The release is read from the module, since KDIR need not be KVER's.
install-module: module
	@command -v modinfo >/dev/null || $(call fail,modinfo is missing: install kmod)
	release=$$(modinfo -F vermagic ./emlog.ko | cut -d ' ' -f 1) && test -n "$$release" && \
		install -D -m 644 emlog.ko "$(DESTDIR)/lib/modules/$$release/updates/emlog.ko" && \
		depmod -b "$(DESTDIR)/" "$$release"

install-tools: tools
	install -D -m 755 -t "$(DESTDIR)$(BINDIR)" $(TOOLS)

# Needs no headers, unlike Kbuild's own clean.
clean:
	rm -f $(TOOLS) *.o .*.o *.ko *.mod *.mod.c .*.cmd .*.d Module.symvers modules.order
