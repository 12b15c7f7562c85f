format: 1
name: fan
description: A DC motor that turns a fan. A closed damper unloads it, and a hot winding has more resistance.
time: continuous
sample_period: 0.001
inputs: [voltage]               # V
outputs: [current, speed]       # A, rad/s
states: [i, w]
modes:
  normal:        {A: [[-75, -10], [40, -2.5]], B: [[62.5], [0]], C: [[1, 0], [0, 1]]}
  damper_closed: {A: [[-75, -10], [40, -1.0]], B: [[62.5], [0]], C: [[1, 0], [0, 1]]}
  hot_winding:   {A: [[-84, -10], [40, -2.5]], B: [[62.5], [0]], C: [[1, 0], [0, 1]]}
noise:
  process_std: [20, 40]
  sensor_std: [0.2, 0.6]
  process_bound: [35, 70]
  sensor_bound: [0.35, 1.04]
initial: {state: [8.5, 136], radius: [2, 10]}
min_dwell: 0.4
state_bound: [60, 400]
input_bound: [48]
