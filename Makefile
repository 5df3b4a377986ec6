DEMO_PACKAGES = mmdebstrap debian-archive-keyring kmod
TEST_PACKAGES = $(DEMO_PACKAGES) git shellcheck xz-utils zstd bzip2 lz4 lzop cpio attr libcap2-bin time strace \
	qemu-system-x86 qemu-system-arm ovmf qemu-efi-aarch64 e2fsprogs fdisk squashfs-tools squashfs-tools-ng fakeroot dosfstools mtools \
	bmap-tools xfsprogs f2fs-tools android-sdk-libsparse-utils u-boot-tools zip rpm pacman-package-manager libarchive-tools sqlite3 \
	btrfs-progs erofs-utils xorriso rauc mender-artifact mtd-utils qemu-utils umoci skopeo cryptsetup-bin device-tree-compiler busybox-static openssl chromium lintian debhelper dpkg-dev apt-utils gpg gpg-agent debos man-db \
	gcc libc6-dev binutils systemd-boot-efi osslsigncode gcc-aarch64-linux-gnu libc6-dev-arm64-cross
BIN = node_modules/.bin

.PHONY: build demo test test-all lint bench fuzz mutate survey deb fixtures packages clean

build: node_modules/.package-lock.json
	node scripts/build.js --types

node_modules/.package-lock.json: package-lock.json
	npm ci --ignore-scripts --include=dev

demo: build
	scripts/install-packages.sh $(DEMO_PACKAGES)
	mkdir -p build
	root=$$(fixtures/build.sh debian12) && \
		dist/kmodtrim.cjs prune "$$root/root.tar" --lsmod fixtures/captures/q35-lsmod.txt -o build/demo.tar

packages:
	scripts/install-packages.sh $(TEST_PACKAGES)

fixtures: packages
	@[ "$$(id -u)" = 0 ] || { echo "the tests use chroots and device nodes: run this as root" >&2; exit 1; }
	basename -s .sh fixtures/recipes/*.sh | xargs -n 1 -P 2 fixtures/build.sh >/dev/null

lint: node_modules/.package-lock.json packages
	$(BIN)/biome check --error-on-warnings
	$(BIN)/tsc
	$(BIN)/depcruise src
	$(BIN)/depcruise --output-type json src | node scripts/import-circles.js
	$(BIN)/knip --exclude binaries
	find .ci fixtures kernel scripts templates test -type f \
		\( -name '*.sh' -o -exec sh -c 'head -n 1 "$$1" | grep -aq "^#!.*sh$$"' sh {} \; \) -print0 | \
		xargs -0 shellcheck -x -e SC1091

test: lint build fixtures
	$(BIN)/vitest run

test-all: export KMODTRIM_TEST_ALL = 1
test-all: test

bench: build fixtures
	$(BIN)/vitest run --config bench/vitest.config.js

fuzz: build packages
	$(BIN)/vitest run --config fuzz/vitest.config.js

mutate: build
	scripts/mutate.sh $(FILES)

survey: build packages
	node scripts/survey-programs.js $(TRIALS)

deb: build
	scripts/build-deb.sh

clean:
	rm -rf build dist
