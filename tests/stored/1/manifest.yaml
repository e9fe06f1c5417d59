pulsars:
  - name: J1234+5678
    inputs: [scan.ar]
    windows: windows.yaml
