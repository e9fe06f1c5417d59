name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run

  images:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - {image: slim, base: "python:3.12-slim"}
          - {image: full, base: psrnull-pulsar-base}
    env:
      IMAGE: psrnull:${{ matrix.image }}
    steps:
      - uses: actions/checkout@v4
      - name: Build the base with PSRCHIVE and DSPSR
        if: matrix.image == 'full'
        run: docker build -t ${{ matrix.base }} - < docker/pulsar-base.Dockerfile
      - name: Build the image
        run: docker build -f docker/Dockerfile --build-arg BASE=${{ matrix.base }} -t "$IMAGE" .
      - name: Run it as a stranger, offline and read-only
        run: >
          docker run --rm --user 4321:4321 --network none --read-only --tmpfs /tmp
          -v "$PWD/docker:/docker:ro" --entrypoint /docker/check.sh "$IMAGE" /tmp
      # Tests skip where PSRCHIVE or DSPSR is missing, so both are required first.
      - name: Test against PSRCHIVE and DSPSR
        if: matrix.image == 'full'
        run: >
          docker run --rm --user root -v "$PWD:/work" --entrypoint sh "$IMAGE" -ec '
          python -c "import psrchive";
          command -v dspsr;
          pip install pytest hypothesis;
          pytest tests/formats tests/folding tests/pulses tests/report'
