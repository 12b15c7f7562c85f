format: 1
name: hybrid-example
description: Examples 1 and 2 of Tanwani, Shim and Liberzon. One mode shows x1, the other turns the state unseen.
time: continuous
sample_period: 0.001
outputs: [y]
states: [x1, x2]
modes:
  "1": {A: [[0, 0], [0, 0]], C: [[1, 0]]}
  "2": {A: [[0, 1], [-1, 0]], C: [[0, 0]]}
noise:                          # the paper has none
  process_std: [0, 0]
  sensor_std: [0.01]
initial: {state: [0, 0], radius: [2, 2]}
estimators:
  hybrid: {gain: 2, switches: 3}    # the paper's l and N
