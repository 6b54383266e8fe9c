name: CI
on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # scripts/compat builds the releases from history
      - uses: actions/setup-go@v5
        with:
          go-version: 1.26.x
          check-latest: true
      - uses: actions/cache@v4
        with:
          path: ~/.cache/redlockctl-tools
          key: tools-${{ hashFiles('scripts/lint', 'scripts/compat', 'scripts/lib.sh') }}
      - name: Allow the namespaces and the debugger that some tests use
        run: sudo sysctl -e kernel.apparmor_restrict_unprivileged_userns=0 kernel.yama.ptrace_scope=0
      - run: .ci/run

  # The end-to-end tests read /proc, so on macOS only their scripts in testdata/ run.
  macos:
    runs-on: macos-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-go@v5
        with:
          go-version: 1.26.x
          check-latest: true
      - run: scripts/test
