# Wheels and binaries for the three systems. NOT YET RUN.
name: release
on:
  workflow_dispatch:
  push:
    tags: ["v*"]

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      # Clusters run RHEL 8 and 9, so Linux's binary is linked against glibc 2.28.
      - if: runner.os == 'Linux'
        run: |
          docker run --rm -v "$PWD:/work" -w /work quay.io/pypa/manylinux_2_28_x86_64 bash -euc '
            curl --proto =https -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
            ~/.cargo/bin/cargo build --release --locked
            chown -R --reference=Cargo.toml target'
      - if: runner.os != 'Linux'
        run: cargo build --release --locked
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: auto
      - shell: bash
        run: |
          pip install dist/*.whl
          heaviside demo -o demo
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.os }}
          path: |
            dist/*.whl
            target/release/heaviside
            target/release/heaviside.exe
