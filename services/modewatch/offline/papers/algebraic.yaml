format: 1
name: algebraic-example
description: The example of Tian, Song and Perruquetti. Three unstable modes, of which the first state is measured.
time: continuous
sample_period: 0.001
outputs: [y]
states: [x1, x2]
modes:
  "1": {A: [[1, 1], [0, 1]], C: [[1, 0]]}
  "2": {A: [[3, 2], [0, 3]], C: [[1, 0]]}
  "3": {A: [[2, 1], [5, 0]], C: [[1, 0]]}
noise:                          # the paper has none
  process_std: [0, 0]
  sensor_std: [0.0001]
min_dwell: 0.1
estimators:
  algebraic: {window: 0.05}     # the paper's integrals start anew at each switch
