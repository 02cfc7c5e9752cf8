# The Debian package. `make dist` sets the variables.
name: ramify
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: ${MAINTAINER}
description: |-
  multicast router that forwards over AF_XDP
  Ramify routes IPv4 and IPv6 multicast with PIM, IGMP and MLD. Its workers
  take multicast off the NIC and replicate it; the kernel keeps unicast.
suggests: [ethtool, iproute2]
umask: 0o022
contents:
  - {src: "${DIST}/ramify-linux-${ARCH}", dst: /usr/bin/ramify, expand: true, file_info: {mode: 0o755}}
  - {src: packaging/ramify.service, dst: /usr/lib/systemd/system/ramify.service, file_info: &readable {mode: 0o644}}
  - {src: packaging/ramify.toml, dst: /etc/ramify/ramify.toml, type: config|noreplace, file_info: *readable}
  - {src: packaging/ramify.toml, dst: /usr/share/doc/ramify/ramify.toml, file_info: *readable}
  - {src: docs/*.md, dst: /usr/share/doc/ramify/, file_info: *readable}
  - {src: docs/dev/*.md, dst: /usr/share/doc/ramify/dev/, file_info: *readable}
  - {src: docs/*.toml, dst: /usr/share/doc/ramify/, file_info: *readable}
  - {src: "${BIN}/man.gz/man5/*", dst: /usr/share/man/man5/, expand: true, file_info: *readable}
  - {src: "${BIN}/man.gz/man8/*", dst: /usr/share/man/man8/, expand: true, file_info: *readable}
  - {src: "${BIN}/share/bash-completion/completions/*", dst: /usr/share/bash-completion/completions/, expand: true, file_info: *readable}
  - {src: "${BIN}/share/zsh/site-functions/*", dst: /usr/share/zsh/vendor-completions/, expand: true, file_info: *readable}
  - {src: "${BIN}/share/fish/vendor_completions.d/*", dst: /usr/share/fish/vendor_completions.d/, expand: true, file_info: *readable}
scripts:
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
  postremove: packaging/deb/postrm
