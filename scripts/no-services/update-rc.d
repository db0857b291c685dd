#!/bin/sh
# Registers an init script as disabled, which an upgrade leaves as it is. See ../apt-install.sh.
for argument; do
  shift
  [ "$argument" = defaults ] && argument=defaults-disabled
  set -- "$@" "$argument"
done
PATH=${PATH#*:}
exec update-rc.d "$@"
