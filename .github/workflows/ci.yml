name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    # Debian, where apt has Chromium itself and not a snap.
    container:
      image: node:20-bookworm
      # Bun and Deno are tested in a network namespace of their own.
      options: --privileged
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build past releases from history.
          fetch-depth: 0
      - uses: mamba-org/setup-micromamba@v2
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run
