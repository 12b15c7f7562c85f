# The fleet that `modewatch demo` watches. Its times are short, so that half a minute shows something.
format: 1
groups:
  - assets: "compressor-*"
    model: compressor.yaml
    estimate_interval: 0.1
    rules:
      - {name: leaking, when: in_mode, mode: leaking, severity: critical, advice: Check the hoses.}
      - &sensor {name: sensor, when: sensor_fault}
      - &silent {name: silent, when: silent, seconds: 5}
  - assets: "converter-*"
    model: converter.yaml
    estimate_interval: 0.1
    rules:
      - {name: aged_capacitor, when: in_mode, mode: aged_capacitor}
      - *sensor
      - *silent
  - assets: "fan-*"
    model: fan.yaml
    estimate_interval: 0.1
    rules:
      - {name: hot_winding, when: in_mode, mode: hot_winding, severity: critical}
      - *sensor
      - *silent
  - assets: "kiln-*"
    model: kiln.yaml
    estimate_interval: 0.1
    rules:
      - {name: door_open, when: in_mode, mode: door_open}
      - *sensor
      - *silent
