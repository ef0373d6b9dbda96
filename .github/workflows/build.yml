# Builds a binary on each platform, runs the suite on it, and gathers them all into one tarball.
name: Build

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  checks:
    runs-on: ubuntu-24.04
    container: node:20-bookworm
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run

  # In a container, so that the C library is the chosen one and not the runner's.
  linux:
    strategy:
      fail-fast: false
      matrix:
        arch: [x64, arm64]
        libc: [glibc, musl]
    runs-on: ${{ matrix.arch == 'arm64' && 'ubuntu-24.04-arm' || 'ubuntu-24.04' }}
    timeout-minutes: 30
    env:
      IMAGE: ${{ matrix.libc == 'musl' && 'node:22-alpine' || 'node:22-bookworm' }}
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v4
      - name: Build the binary and run the suite on it
        run: |
          docker run --rm --init --volume "$PWD:/source" --workdir /source --env ARCH --env CI "$IMAGE" sh -ec '
            if [ -f /etc/alpine-release ]; then apk add --no-cache bash g++ make python3; fi
            npm run prebuilds -- "$ARCH"
            npm run test:prebuild
          '
      - uses: actions/upload-artifact@v4
        with:
          name: prebuild-linux-${{ matrix.arch }}-${{ matrix.libc }}
          path: prebuilds/
          if-no-files-found: error

  desktop:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, macos-15-intel, windows-2022]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - run: npm run prebuilds
      - run: npm run test:prebuild
      - uses: actions/upload-artifact@v4
        with:
          name: prebuild-${{ matrix.os }}
          path: prebuilds/
          if-no-files-found: error

  tarball:
    needs: [checks, linux, desktop]
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: actions/download-artifact@v4
        with:
          pattern: prebuild-*
          path: prebuilds
          merge-multiple: true
      - run: npm pack
      # npm pack drops a binary that was built from other sources.
      - name: Check that the tarball has all seven binaries
        run: test "$(tar -tzf atomic-cells-*.tgz | grep -c '\.node$')" = 7
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: atomic-cells-*.tgz
          if-no-files-found: error
