format: 1
name: compressor
description: A compressor fills a receiver through a cooler. The plant draws air, and a hose may leak.
time: continuous
sample_period: 0.01
inputs: [drive]                                       # % of full speed
outputs: [discharge_pressure, receiver_pressure]      # bar
states: [flow, p_discharge, p_receiver]
modes:
  loaded:
    A: [[-8, -2, 0], [6, -12, 12], [0, 2, -2.3]]
    B: [[0.56], [0], [0]]
    C: &gauges [[0, 1, 0], [0, 0, 1]]
  unloaded:
    A: [[-8, -2, 0], [6, -12, 12], [0, 2, -2.3]]
    B: [[0.3], [0], [0]]
    C: *gauges
  leaking:
    A: [[-8, -2, 0], [6, -12, 12], [0, 2, -2.5]]
    B: [[0.56], [0], [0]]
    C: *gauges
noise:
  process_std: [1.0, 0.5, 0.2]
  sensor_std: [0.04, 0.02]
  process_bound: [1.74, 0.87, 0.35]
  sensor_bound: [0.07, 0.035]
initial: {state: [2.4, 9.1, 7.9], radius: [0.5, 0.5, 0.5]}
min_dwell: 3
state_bound: [15, 25, 25]
input_bound: [100]
