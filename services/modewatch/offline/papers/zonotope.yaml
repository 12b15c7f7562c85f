format: 1
name: zonotope-example
description: The example in Section 6 of Zhang, Wang, Raïssi, Dinh and Dimirovski.
time: discrete
sample_period: 1
inputs: [u]
outputs: [y]
states: [x1, x2]
modes:
  "1": {A: [[0.2, -0.5], [0, 0.2]], B: [[2], [-1]], C: [[0.2, 0.8]]}
  "2": {A: [[0.3, -2], [0, 0.6]], B: [[6], [1]], C: [[1, 0]]}
  "3": {A: [[0.5, -1.1], [0, 0.16]], B: [[-2], [2]], C: [[0.1, 1]]}
noise:
  process_bound: [0.1, 0.1]
  sensor_bound: [0.1]
initial: {state: [1, 1], radius: [1, 1]}
min_dwell: 10                       # ours: the paper only draws its switching signal
estimators:
  zonotope: {gain: lmi, order: 20}  # the paper's observer, and its m
