format: 1
name: two-oscillators
description: The example of Ping, Lee and Shim. An undamped oscillator runs at 1 or 2 radians a second.
time: continuous
sample_period: 0.001
inputs: [u]
outputs: [y]
states: [x1, x2]
modes:
  # The disturbance is a scalar of at most 0.001. As a force, its length is the paper's d_max.
  "1": {A: [[0, 1], [-1, 0]], B: [[0], [1]], C: [[1, 0]], process_map: [[0], [1]]}
  "2": {A: [[0, 2], [-2, 0]], B: [[0], [0.5]], C: [[1, 0]], process_map: [[0], [1]]}
noise:
  process_bound: [0.001]
  sensor_bound: [0.001]
initial: {state: [10, 10], mode: "2"}
min_dwell: 2
input_bound: [1]
estimators:
  est-det: {estimation_window: 0.3, detection_window: 0.25}
