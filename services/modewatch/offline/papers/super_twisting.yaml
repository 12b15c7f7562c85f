format: 1
name: super-twisting-example
description: The example of Mincarelli, Pisano, Floquet and Usai. Each mode shows another two of three states.
time: continuous
sample_period: 0.001
outputs: [y1, y2]
states: [x1, x2, x3]
modes:
  "1": {A: [[0.1, 0.6, -0.4], [-0.5, -0.8, 1], [0.1, 0.4, -0.7]], C: [[1, 0, 0], [0, 1, 0]]}
  "2": {A: [[-0.2, 0.3, -0.8], [-0.2, -0.4, 0.8], [1, 0.6, -0.3]], C: [[1, 0, 0], [0, 0, 1]]}
  "3": {A: [[-0.8, -0.5, 0.2], [-0.5, -0.1, -0.5], [-0.3, -0.2, 0.3]], C: [[0, 0, 1], [0, 1, 0]]}
noise:                          # the paper has none
  process_std: [0, 0, 0]
  sensor_std: [0.0001, 0.0001]
min_dwell: 4
state_bound: [20, 20, 20]       # the paper's compact domain, whose size it does not give
estimators:
  # The paper gives the decay rate alone. Without any of these the defaults serve too.
  super-twisting: {k1: 20, k2: 200, mu: 1, decay_rate: 5, averaging_window: 0.05, evaluation_window: 0.05}
