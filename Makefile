# `make demo` and `make test` do their own set-up on a machine that has Go.

GO   ?= go
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)

# Where things are built, and where they are installed.
BIN        ?= bin
DIST       ?= dist
PREFIX     ?= /usr/local
SYSCONFDIR ?= /etc
UNITDIR    ?= $(PREFIX)/lib/systemd/system

ARCHES     ?= amd64 arm64
MAINTAINER ?= The Ramify project

GOLANGCI_LINT := v2.15.0
LINTER        := bin/golangci-lint-$(GOLANGCI_LINT)
NFPM_VERSION  := v2.48.0
NFPM          := bin/nfpm-$(NFPM_VERSION)

# Outside a git checkout, give VERSION and COMMIT on the command line.
VERSION := $(shell scripts/version)
COMMIT  := $(shell git describe --always --abbrev=40 --dirty --exclude='*' 2>/dev/null)
# What is built bears the date of the commit, so that it can be built again to the byte.
export SOURCE_DATE_EPOCH ?= $(shell git log -1 --format=%ct 2>/dev/null || date +%s)

STAMP    := -X ramify/internal/version.release=$(VERSION) -X ramify/internal/version.commit=$(COMMIT)
GO_BUILD  = CGO_ENABLED=0 $(GO) build -trimpath -ldflags '$(STAMP) $(STRIP)'

# What the tests run beside ramify, as Debian packages. The race detector needs a C compiler.
TEST_PACKAGES := gcc libc6-dev iproute2 tshark ffmpeg iperf bird2 ethtool strace systemd groff-base bash-completion nftables iptables \
	dpdk-dev dpdk-doc pkg-config librte-net-memif23 librte-net-af-xdp23 librte-net-af-packet23 librte-mempool-ring23

# Tests that make namespaces need root. Only the test binaries get it.
GO_TEST := $(GO) test -count=1 $(if $(SUDO),-exec 'sudo -E env PATH=$(PATH):/usr/sbin:/sbin')

# These packages keep no real timers, so they are tested side by side.
NO_TIMERS := ^ramify/(pim|internal/(packet|cli|router/config))

# These start no router of their own making.
NO_ROUTER := ^Test(Bench|AnInterrupted(Bench|Lab)|Doctor|EachLab|AKeptLab|Scripts|Sink|Gen|Plan|TheManuals)

.PHONY: all build install uninstall dist demo bench deps test test-offload soak interop lint generate clean always

all: build $(BIN)/share

build: $(BIN)/ramify

# Go knows what is stale. Where it is not on the PATH, as often under sudo, what was built before stands.
$(BIN)/ramify: $(if $(shell command -v $(GO)),always)
	$(GO_BUILD) -o $@ ./cmd/ramify

# The man pages and the shell completions.
$(BIN)/share: $(BIN)/ramify
	rm -rf $@ $@.new
	mkdir -p $(addprefix $@.new/,man/man5 man/man8 bash-completion/completions zsh/site-functions fish/vendor_completions.d)
	$< man $@.new/man/man8
	$(GO) run ./packaging/man5 $(VERSION) docs >$@.new/man/man5/ramify.toml.5
	$< completion bash >$@.new/bash-completion/completions/ramify
	$< completion zsh >$@.new/zsh/site-functions/_ramify
	$< completion fish >$@.new/fish/vendor_completions.d/ramify.fish
	mv $@.new $@

CONFIG := $(DESTDIR)$(SYSCONFDIR)/ramify/ramify.toml
SHARE  := $(DESTDIR)$(PREFIX)/share

# A configuration that is there already stays.
install: all
	install -D -m 755 $(BIN)/ramify "$(DESTDIR)$(PREFIX)/bin/ramify"
	find $(BIN)/share -type f -printf '%P\n' | xargs -I {} install -D -m 644 $(BIN)/share/{} "$(SHARE)/{}"
	install -D -m 644 -t "$(SHARE)/doc/ramify" docs/*.md docs/*.toml packaging/ramify.toml
	install -D -m 644 -t "$(SHARE)/doc/ramify/dev" docs/dev/*.md
	sed -e 's|/usr/bin/ramify|$(PREFIX)/bin/ramify|' -e 's|/etc/ramify|$(SYSCONFDIR)/ramify|' packaging/ramify.service | \
		install -D -m 644 /dev/stdin "$(DESTDIR)$(UNITDIR)/ramify.service"
	test -e "$(CONFIG)" || install -D -m 644 packaging/ramify.toml "$(CONFIG)"

uninstall:
	rm -f "$(DESTDIR)$(PREFIX)/bin/ramify" "$(DESTDIR)$(UNITDIR)/ramify.service"
	cd "$(SHARE)" && rm -rf doc/ramify man/man5/ramify.toml.5 man/man8/ramify.8 man/man8/ramify-*.8 \
		bash-completion/completions/ramify zsh/site-functions/_ramify fish/vendor_completions.d/ramify.fish

# A static binary and a .deb for each of ARCHES.
dist: $(ARCHES:%=dist-%)
	cd $(DIST) && sha256sum $(foreach arch,$(ARCHES),ramify-linux-$(arch) ramify_$(VERSION)_$(arch).deb) >SHA256SUMS

dist-%: private STRIP := -s -w
dist-%: $(BIN)/man.gz $(NFPM)
	GOARCH=$* $(GO_BUILD) -o $(DIST)/ramify-linux-$* ./cmd/ramify
	ARCH=$* VERSION=$(VERSION) MAINTAINER='$(MAINTAINER)' BIN=$(BIN) DIST=$(DIST) \
		$(NFPM) package --config packaging/deb/nfpm.yaml --target $(DIST)/ramify_$(VERSION)_$*.deb

$(BIN)/man.gz: $(BIN)/share
	rm -rf $@
	cp -r $</man $@
	gzip -9nr $@

demo: build
	$(SUDO) $(BIN)/ramify lab

# FLAGS are those of `ramify bench`. docs/bench.md names the packages that add DPDK to the peers.
bench: build
	$(SUDO) $(BIN)/ramify bench --output $(BIN)/bench $(FLAGS)

deps: $(NFPM)
	@scripts/install-packages $(TEST_PACKAGES)

# One package at a time: the tests with real routers keep real timers. The
# simulator has one goroutine, so the race detector would only slow it down.
# That detector would also sleep for a second after each package.
test: export GORACE = atexit_sleep_ms=0
test: deps
	$(GO_TEST) ./internal/test/sim & sim=$$!; \
	$(GO_TEST) -race $$($(GO) list ./... | grep -E '$(NO_TIMERS)'); others=$$?; \
	wait $$sim && exit $$others
	$(GO_TEST) -race -p 1 -timeout 15m $$($(GO) list ./... | grep -Ev '/internal/test/sim|$(NO_TIMERS)')

# The tests of real routers again, each router with offload.
test-offload: deps
	RAMIFY_TEST_OFFLOAD=1 $(GO_TEST) -p 1 -timeout 15m -skip '$(NO_ROUTER)' ./internal/test/e2e ./internal/test/setups ./internal/test/soak

# A mesh of real routers under seeded faults. `make test` runs each kind of fault once.
DURATION ?= 20m
SEED     ?= 1
soak:
	@scripts/install-packages nftables
	$(GO_TEST) -v -timeout 0 -run '^TestSoak$$' ./internal/test/soak -duration $(DURATION) -seed $(SEED)

# Ramify against FRR and pimd, and on virtio-net, in QEMU guests.
interop: deps
	scripts/fetch-guest
	$(GO_TEST) -tags interop -timeout 20m -parallel 3 ./internal/test/interop

lint: $(LINTER)
	$(GO) build ./...
	GOARCH=arm64 $(GO_BUILD) ./...
	$(GO) vet -tags interop ./...
	$(LINTER) run ./...

$(LINTER):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT)
	mv bin/golangci-lint $@

$(NFPM):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
	mv bin/nfpm $@

# Only after a change to a C file: the compiled XDP programs are committed.
generate:
	@scripts/install-packages clang llvm libbpf-dev
	BPF2GO_CFLAGS="-O2 -g -Wall -Werror -I/usr/include/$$(uname -m)-linux-gnu" $(GO) generate ./...

clean:
	rm -rf bin dist
