#!/bin/sh
# As root, installs Debian packages without starting or enabling their services.
# A package's scripts do both through the programs that no-services/ stands in for, on the PATH of this one run.
# A policy-rc.d would not prevent enabling, and would stay behind if this script were killed.
set -eu

wrappers=$(cd "${0%/*}/no-services" && pwd)
path=$wrappers:/usr/sbin:/usr/bin:/sbin:/bin

for name in deb-systemd-helper deb-systemd-invoke invoke-rc.d update-rc.d; do
  if [ ! -x "${path%%:*}/$name" ]; then
    echo "Root cannot run $wrappers/$name from the PATH, so services would start. Nothing was installed." >&2
    exit 1
  fi
done

# Ubuntu's needrestart would restart the services whose libraries are upgraded.
export DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1
exec apt-get -qq -o DPkg::Lock::Timeout=120 -o "DPkg::Path=$path" install -y --no-install-recommends "$@"
