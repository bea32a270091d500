# SPDX-License-Identifier: MPL-2.0

CARGO ?= tools/cargo
# The distribution's own Python: only that one sees python3-gi.
PYTHON ?= /usr/bin/python3
# The cargo profile of what is installed and demonstrated. Tests always use `dev`.
PROFILE ?= release
# Which libopus is installed: `bundled`, or `system` for the one that pkg-config finds.
OPUS ?= bundled
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
ifeq ($(OPUS),system)
OPUS_PACKAGE := libopus-dev
BUILD_DIR := $(TARGET)/system-opus
BUILD_FLAGS := --features system-opus --target-dir "$(BUILD_DIR)"
export RUSTFLAGS += --cfg system_opus
else ifeq ($(OPUS),bundled)
OPUS_PACKAGE := cmake
BUILD_DIR := $(TARGET)
# With the examples, the dependencies get the features that they have in tests, and are built once.
BUILD_FLAGS := $(if $(PROFILE:dev=),,--lib --bins --examples)
else
$(error OPUS is bundled or system, not $(OPUS))
endif
BUILT := $(BUILD_DIR)/$(PROFILE:dev=debug)
DEBDIR ?= $(TARGET)
# GStreamer would take the bindings' libraries for plugins, so they are built apart.
BINDINGS := $(TARGET)/bindings

BUILD_PACKAGES := build-essential $(OPUS_PACKAGE) pkg-config libgstreamer1.0-dev \
	libgstreamer-plugins-base1.0-dev
RUN_PACKAGES := gstreamer1.0-tools gstreamer1.0-plugins-base gstreamer1.0-plugins-good
EXAMPLE_PACKAGES := $(RUN_PACKAGES) gstreamer1.0-plugins-bad python3-gi gir1.2-gstreamer-1.0 \
	espeak-ng
DEMO_PACKAGES := $(EXAMPLE_PACKAGES) gstreamer1.0-alsa
TEST_PACKAGES := $(EXAMPLE_PACKAGES) gstreamer1.0-nice gir1.2-gst-plugins-bad-1.0 \
	gir1.2-gst-plugins-base-1.0 gir1.2-gst-rtsp-server-1.0 gstreamer1.0-libav \
	gstreamer1.0-plugins-ugly pulseaudio pulseaudio-utils pipewire pipewire-pulse wireplumber \
	dbus-daemon libopus-dev
INTEROP_PACKAGES := $(TEST_PACKAGES) chromium ffmpeg libasound2-dev libasound2-plugins \
	pocketsphinx-testdata

UNDER_SUDO := $(and $(SUDO_USER),$(filter 0,$(shell id -u)))
ifneq ($(UNDER_SUDO),)
PREFIX ?= /usr
endif

ifdef PREFIX
BINDIR ?= $(PREFIX)/bin
DOCDIR ?= $(PREFIX)/share/doc/gst-plugin-neteq
PLUGINDIR ?= $(shell pkg-config --define-variable=prefix="$(PREFIX)" --variable=pluginsdir gstreamer-1.0)
else
BINDIR ?= $(HOME)/.local/bin
DOCDIR ?= $(or $(XDG_DATA_HOME),$(HOME)/.local/share)/doc/gst-plugin-neteq
PLUGINDIR ?= $(or $(XDG_DATA_HOME),$(HOME)/.local/share)/gstreamer-1.0/plugins
endif

SYSTEM_TESTS := $(PYTHON) -m unittest discover -v -t tests -s tests/system

.PHONY: build demo compare test test-quick test-plugin test-bindings test-newest test-arm \
	test-windows check-other-systems test-newer-hosts interop wheel bench-python install uninstall deb
.NOTPARALLEL:
MAKEFLAGS += --no-print-directory

build:
	@tools/install-packages $(BUILD_PACKAGES)
	$(CARGO) build --locked --profile $(PROFILE) $(BUILD_FLAGS)
	@CARGO="$(CARGO)" tools/write-notices >"$(BUILT)/copyright"

# make demo [WAV=speech.wav]
demo:
	@tools/install-packages $(BUILD_PACKAGES) $(DEMO_PACKAGES)
	@$(MAKE) build
	GST_PLUGIN_PATH="$(BUILT)" $(PYTHON) examples/demo.py \
		--output "$(TARGET)/demo.wav" $(if $(WAV),"$(WAV)")

# make compare [WAV=speech.wav] [CAPTURE=call.pcap] [FLAGS="--seconds 60 --words --pt 96=opus"]
compare:
	@tools/install-packages $(BUILD_PACKAGES) $(RUN_PACKAGES) pocketsphinx-testdata
	@$(MAKE) build
	PATH="$(BUILT):$$PATH" GST_PLUGIN_PATH="$(BUILT)" tools/quality/run compare.py \
		--output "$(TARGET)/compare" $(if $(WAV),--wav "$(WAV)") \
		$(if $(CAPTURE),--capture "$(CAPTURE)") $(FLAGS)

# The Rust tests, without the stress test: nothing that runs in real time.
test-quick:
	@tools/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
	$(CARGO) test --locked --no-fail-fast --lib --bins --test engine --test element --test bypass \
		--test codecs --test replay

test: test-plugin test-bindings

test-plugin:
	@tools/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
	@$(MAKE) build PROFILE=dev
	$(CARGO) test --locked --no-fail-fast
	GST_PLUGIN_PATH="$(TARGET)/debug" $(SYSTEM_TESTS)/examples
	GST_PLUGIN_PATH="$(TARGET)/debug" $(SYSTEM_TESTS)/hosts
	$(SYSTEM_TESTS)/install

test-bindings:
	@tools/install-packages $(BUILD_PACKAGES) valgrind
	@$(MAKE) wheel PROFILE=dev
	$(CARGO) test --locked --manifest-path engine/c/Cargo.toml --target-dir "$(BINDINGS)"
	@$(MAKE) build PROFILE=dev
	CARGO_TARGET_DIR="$(TARGET)" $(SYSTEM_TESTS)/bindings

# The plugin's tests on the GStreamer and Rust of Debian testing, in a chroot.
test-newest:
	tools/in-debian-testing tools/install-packages cargo rustc
	tools/in-debian-testing make test-plugin

# The engine's tests for aarch64, under qemu in the same chroot, and its build for WebAssembly.
test-arm:
	tools/in-debian-testing tools/build-wasm
	tools/in-debian-testing tools/test-arm

# The tests of the engine and of its C binding for Windows, under wine.
test-windows:
	CARGO_TARGET_DIR="$(TARGET)" PYTHON="$(PYTHON)" tools/test-windows

check-other-systems:
	tools/check-other-systems

# webrtcsrc, whipserversrc and rtprecv, built from crates.io.
NEWER := $(TARGET)/newer-hosts
test-newer-hosts:
	@tools/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES) libgstreamer-plugins-bad1.0-dev libssl-dev
	@$(MAKE) build PROFILE=dev
	$(CARGO) build --locked --manifest-path tests/system/newer_hosts/plugins/Cargo.toml --target-dir "$(NEWER)" \
		-p newer-hosts -p gst-plugin-rtp -p gst-plugin-webrtc
	$(CARGO) install --debug --root "$(NEWER)" --target-dir "$(NEWER)" --version '^0.15' \
		gst-plugin-webrtc-signalling
	install -D -t "$(NEWER)/plugins" "$(NEWER)"/debug/libgstrs*.so "$(TARGET)/debug/libgstneteq.so"
	PATH="$(NEWER)/bin:$$PATH" GST_PLUGIN_PATH="$(NEWER)/plugins" \
		$(SYSTEM_TESTS)/newer_hosts

interop:
	@tools/install-packages $(BUILD_PACKAGES) $(INTEROP_PACKAGES)
	@$(MAKE) build wheel PROFILE=dev
	$(CARGO) build --locked --manifest-path engine/examples/Cargo.toml --all-features \
		--target-dir "$(TARGET)"
	CARGO_TARGET_DIR="$(TARGET)" PATH="$(TARGET)/debug:$$PATH" GST_PLUGIN_PATH="$(TARGET)/debug" \
		$(SYSTEM_TESTS)/interop

# The Python package, in target/wheels; with PROFILE=dev, in target/bindings/wheels.
WHEELS := $(if $(PROFILE:dev=),$(TARGET),$(BINDINGS))/wheels
WHEEL_VENV := $(BINDINGS)/venv
wheel:
	@tools/install-packages build-essential cmake python3-venv
	@CARGO="$(CARGO)" tools/write-notices engine/python >engine/python/neteq_engine/copyright
	@test -x "$(WHEEL_VENV)/bin/pip" || $(PYTHON) -m venv "$(WHEEL_VENV)"
	rm -rf "$(WHEELS)"
	CARGO_TARGET_DIR="$(BINDINGS)" MATURIN_PEP517_ARGS="--profile $(PROFILE)" \
		tools/with-rust "$(WHEEL_VENV)/bin/pip" wheel -q --no-deps -w "$(WHEELS)" ./engine/python

bench-python: wheel
	$(CARGO) build --locked --profile $(PROFILE) --package neteq-engine --example seeded_call
	"$(WHEEL_VENV)/bin/pip" install -q --force-reinstall "$(WHEELS)"/*.whl
	"$(WHEEL_VENV)/bin/python" engine/python/benches/streams.py "$(BUILT)/examples/seeded_call"

# Under sudo it installs what `make` built, so that root needs no Rust and owns nothing in target/.
install: $(if $(and $(UNDER_SUDO),$(wildcard $(BUILT)/copyright)),,build)
	install -D -m 644 "$(BUILT)/libgstneteq.so" "$(DESTDIR)$(PLUGINDIR)/libgstneteq.so"
	install -D -m 755 "$(BUILT)/neteq-replay" "$(DESTDIR)$(BINDIR)/neteq-replay"
	install -D -m 644 "$(BUILT)/copyright" "$(DESTDIR)$(DOCDIR)/copyright"
ifndef DESTDIR
	@tools/install-packages $(RUN_PACKAGES)
	@env -u GST_PLUGIN_PATH gst-inspect-1.0 neteqsrc >/dev/null 2>&1 || \
		echo "GStreamer does not look there: add $(PLUGINDIR) to GST_PLUGIN_PATH"
	@case ":$$PATH:" in *":$(BINDIR):"*) ;; *) echo "For neteq-replay, add $(BINDIR) to PATH" ;; esac
endif

uninstall:
	rm -f "$(DESTDIR)$(PLUGINDIR)/libgstneteq.so" "$(DESTDIR)$(BINDIR)/neteq-replay" \
		"$(DESTDIR)$(DOCDIR)/copyright"

deb:
	rm -rf "$(TARGET)/deb-root"
	$(MAKE) install PREFIX=/usr DOCDIR=/usr/share/doc/gstreamer1.0-neteq DESTDIR="$(TARGET)/deb-root"
	tools/build-deb "$(TARGET)/deb-root" "$(DEBDIR)"
	rm -rf "$(TARGET)/deb-root"
