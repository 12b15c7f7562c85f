format: 1
name: two-oscillators
description: The example of Ping, Lee and Shim. An undamped oscillator runs at 1 or 2 radians a second.
time: continuous
sample_period: 0.001
inputs: [u]
outputs: [y]
states: [x1, x2]
modes:
  "1": {A: [[0, 1], [-1, 0]], B: [[0], [1]], C: [[1, 0]]}
  "2": {A: [[0, 2], [-2, 0]], B: [[0], [0.5]], C: [[1, 0]]}
noise:
  process_bound: [0.001, 0.001]
  sensor_bound: [0.001]
initial: {state: [10, 10], mode: "2"}
min_dwell: 2
input_bound: [1]
estimators:
  # The paper takes 0.001 for the length of the disturbance. The bounds above would give 0.0014.
  est-det: {estimation_window: 0.3, detection_window: 0.25, disturbance_norm: 0.001}
