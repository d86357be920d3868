GO ?= go
LINTER_VERSION := v2.15.0
LINTER := bin/golangci-lint-$(LINTER_VERSION)

.PHONY: build demo test soak fuzz lint clean

# libpcsclite is loaded at run time, so no C toolchain is needed. The
# experiment has the runtime erase the copies of keys that code cannot reach.
RELEASE := CGO_ENABLED=0 GOEXPERIMENT=runtimesecret

build:
	$(RELEASE) $(GO) build -trimpath -o bin/ ./cmd/...

demo: build
	@bin/akalab demo

# AKASUP_RIG=required makes a test fail where it would skip.
test:
	@test/install-packages
	@test/rig/prepare-guest >/dev/null
	AKASUP_RIG=required $(GO) test -race -count=1 -parallel 6 -timeout 40m ./...

soak:
	@test/install-packages
	AKASUP_RIG=required AKASUP_SOAK=10000 $(GO) test -count=1 -timeout 60m -v -run '^TestSoak$$' ./test

# Each fuzzer in turn. Their seeds run with the tests.
FUZZTIME ?= 3m
fuzz:
	@grep -ro '^func Fuzz[A-Za-z]*' --include '*_test.go' . | while IFS=: read -r file name; do \
		$(GO) test -run '^$$' -fuzz "^$${name#func }$$" -fuzztime $(FUZZTIME) "$$(dirname "$$file")" || exit; \
	done

lint: $(LINTER)
	$(GO) vet ./...
	$(LINTER) run

$(LINTER):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)
	mv bin/golangci-lint $@

clean:
	rm -rf bin dist
