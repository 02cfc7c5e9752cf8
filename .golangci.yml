version: "2"
run:
  build-tags: [interop]
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - modernize
    - nolintlint
    - revive
    - thelper
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard:
      # What each layer may import of the project.
      rules:
        leaves:
          files: ['${base-path}/ring/**', '${base-path}/mfib/**', '${base-path}/internal/table/**', '${base-path}/internal/version/**', '!$test']
          list-mode: lax
          deny: &project [{pkg: ramify/, desc: 'see the layers in docs/dev/architecture.md'}]
        packet:
          files: ['${base-path}/internal/packet/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet]
        linux:
          files: ['${base-path}/internal/linux/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet, ramify/internal/linux, ramify/ring]
        pim:
          files: ['${base-path}/pim/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet, ramify/mfib, ramify/pim]
        dataplane:
          files: ['${base-path}/dataplane/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet, ramify/internal/linux, ramify/ring, ramify/mfib]
        router:
          files: ['${base-path}/internal/router/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet, ramify/internal/linux, ramify/internal/router, ramify/ring, ramify/mfib, ramify/dataplane, ramify/pim]
        lab:
          files: ['${base-path}/internal/lab/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet, ramify/internal/router]
        cli:
          files: ['${base-path}/internal/cli/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet, ramify/internal/linux, ramify/internal/router, ramify/internal/cli, ramify/internal/lab, ramify/internal/table, ramify/ring, ramify/mfib, ramify/dataplane, ramify/pim]
        perf:
          files: ['${base-path}/perf/**', '!$test']
          list-mode: lax
          deny: *project
          allow: [ramify/internal/packet, ramify/internal/linux, ramify/internal/lab, ramify/internal/table, ramify/ring, ramify/pim/wire, ramify/perf]
        tests:
          files: [$all, '!$test', '!${base-path}/internal/test/**']
          list-mode: lax
          deny: [{pkg: ramify/internal/test, desc: only tests import it}]
    thelper:
      test: {begin: false}
      tb: {name: false, begin: false}
    exhaustive:
      default-signifies-exhaustive: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [ramify]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
  uniq-by-line: false
