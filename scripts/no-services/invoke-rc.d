#!/bin/sh
# Starts, stops and restarts nothing. See ../apt-install.sh.
exit 0
