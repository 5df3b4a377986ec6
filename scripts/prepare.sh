#!/bin/sh
# npm runs this before it packs kmodtrim or installs it from git.
set -eu

# For `npm install --global git+...`, npm passes --global on to the install of our build tools, and so installs none.
[ -d node_modules/esbuild ] || npm ci --global=false --prefix . --include=dev --ignore-scripts >&2
node scripts/build.js --types
