version: "2"

linters:
  default: standard
  enable:
    - copyloopvar
    - errname
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - modernize
    - nolintlint
    - predeclared
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    errcheck:
      # Deferred clean-up, and text for a terminal, whose failure leaves nothing to do.
      exclude-functions:
        - (io.Closer).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (*os.File).Close
        - (*github.com/mdlayher/netlink.Conn).Close
        - (*github.com/mdlayher/genetlink.Conn).Close
        - (*akasup.org/akasup/internal/eapol.Socket).Close
        - os.Remove
        - os.RemoveAll
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    exhaustive:
      default-signifies-exhaustive: true
      # These stand for numbers on a wire, most of which any one switch passes over.
      ignore-types: '\.(Code|Type|Subtype|Group|result)$'

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - akasup.org/akasup
