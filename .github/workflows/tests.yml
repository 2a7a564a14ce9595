name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tox:
    runs-on: ${{ matrix.os || 'ubuntu-latest' }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", tox: "-e check" }
          - { python: "3.12", tox: "-e py312" }
          - { python: "3.13", tox: "-e py313" }
          - { python: "3.11", tox: "-e oldest" }
          - { python: "3.11", tox: "-e kernel,docs,packaging" }
          - { python: "3.11", tox: "-f alone" }
          - { python: "3.12", tox: "-e py312", os: macos-latest }
          - { python: "3.12", tox: "-e py312", os: windows-latest }
    steps:
      - uses: actions/checkout@v4
        with: { fetch-depth: 0 } # The upgrade test installs the last release.
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install tox
      - run: tox ${{ matrix.tox }}
