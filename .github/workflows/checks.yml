name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", targets: lint test }
          - { python: "3.12", targets: test docs }
          - { python: "3.11", targets: test-lowest }
          - { python: "3.12", targets: package }
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # `make package` installs the last release
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # The reference results are not in the repository. With CI=true, the tests that need them would fail, not skip.
      - run: CI=false make ${{ matrix.targets }} ARGS="--download --slow all"
