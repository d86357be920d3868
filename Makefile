GO ?= go
LINTER_VERSION := v2.15.0
LINTER := bin/golangci-lint-$(LINTER_VERSION)

.PHONY: build demo test lint clean

# libpcsclite is loaded at run time, so no C toolchain is needed.
build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/ ./cmd/...

demo: build
	@bin/akalab demo

# AKASUP_RIG=required makes a test fail where it would skip.
test:
	@test/install-packages
	@test/rig/prepare-guest >/dev/null
	AKASUP_RIG=required $(GO) test -race -count=1 -parallel 6 -timeout 40m ./...

lint: $(LINTER)
	$(GO) vet ./...
	$(LINTER) run

$(LINTER):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)
	mv bin/golangci-lint $@

clean:
	rm -rf bin dist
