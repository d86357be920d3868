version: "2"

run:
  build-tags: [bench]

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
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
    # The rows of docs/architecture.md, from the top. Only the rows above one may import it.
    depguard:
      rules:
        fronts:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/cli$
            - pkg: akasup.org/akasup/internal/front/control$
            - pkg: akasup.org/akasup/internal/front/networkmanager$
            - pkg: akasup.org/akasup/internal/front/systemd$
        settings:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/api$
            - pkg: akasup.org/akasup/internal/daemon/config$
            - pkg: akasup.org/akasup/internal/front/networkmanager/nmswitch$
        daemon:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service,api,config,nmswitch}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/daemon$
        media:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service,api,config,nmswitch,daemon}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/wired$
            - pkg: akasup.org/akasup/internal/wifi$
            - pkg: akasup.org/akasup/internal/card$
            - pkg: akasup.org/akasup/internal/card/pin$
        medium:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service,api,config,nmswitch,daemon,wired,wifi,slot,pin}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/medium$
        link-layer:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service,api,config,nmswitch,daemon,wired,wifi,slot,pin,medium}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/eapol$
            - pkg: akasup.org/akasup/internal/wifi/rsn$
            - pkg: akasup.org/akasup/internal/link$
            - pkg: akasup.org/akasup/internal/wifi/nl80211$
            - pkg: akasup.org/akasup/internal/api/bus$
        eap:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service,api,config,nmswitch,daemon,wired,wifi,slot,pin,medium,eapol,rsn,link,nl80211,bus}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/peer$
        parts:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service,api,config,nmswitch,daemon,wired,wifi,slot,pin,medium,eapol,rsn,link,nl80211,bus,peer}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/eap/aka$
            - pkg: akasup.org/akasup/internal/identity$
            - pkg: akasup.org/akasup/internal/netname$
            - pkg: akasup.org/akasup/internal/policy$
            - pkg: akasup.org/akasup/internal/usim$
        ground:
          files: [$all, "!$test", "!**/cmd/**", "!**/test/rig/*", "!**/internal/{lab,peer/peertest}/*",
            "!**/internal/{cli,control,wpacompat,service,api,config,nmswitch,daemon,wired,wifi,slot,pin,medium,eapol,rsn,link,nl80211,bus,peer,aka,identity,netname,policy,usim}/*"]
          deny:
            - pkg: akasup.org/akasup/internal/card/pcsc$
            - pkg: akasup.org/akasup/internal/card/soft$
            - pkg: akasup.org/akasup/internal/base/store$
        lab:
          files: [$all, "!$test", "!**/cmd/akalab/*", "!**/test/rig/*"]
          deny:
            - pkg: akasup.org/akasup/internal/lab$
    errcheck:
      # Deferred clean-up, and text for a terminal, whose failure leaves nothing to do.
      exclude-functions:
        - (io.Closer).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (*os.File).Close
        - (*github.com/godbus/dbus/v5.Conn).Close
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
