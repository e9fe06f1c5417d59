#!/bin/sh
# Run inside an image, with no network and a read-only root, to see that it works there.
# Usage: check.sh WRITABLE_FOLDER
set -eu
cd "$1"

psrnull simulate -o data
psrnull run data -o run
psrnull survey data -o survey --workers 1

psrnull windows data -o windows.yaml --web > editor.log &
editor=$!
trap 'kill "$editor"' EXIT
until url=$(grep -s '^http' editor.log); do
    kill -0 "$editor"
    sleep 1
done
python - "$url" <<'PYTHON'
import sys
from urllib.request import urlopen

assert b"<canvas" in urlopen(sys.argv[1]).read()
PYTHON
echo "The image works."
