#!/usr/bin/env bash
# Print the path of the newest Python on the PATH or under pyenv.
shopt -s nullglob
for python in $(compgen -c python3 | grep -E '^python3(\.[0-9]+)?$' | sort -u) \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3; do
    "$python" -c 'import sys; print("%d.%d.%d" % sys.version_info[:3], sys.executable)' 2>/dev/null
done | sort -V | tail -n 1 | cut -d ' ' -f 2-
