name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      # A new Rust brings new lints, so the version moves by a commit.
      image: rust:1.95-bookworm
      # The tests make network namespaces and veth pairs, and use real-time priority.
      options: --privileged
    steps:
      - uses: actions/checkout@v4
        with:
          # The interface is compared with that of the released commit.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: .ci/run
