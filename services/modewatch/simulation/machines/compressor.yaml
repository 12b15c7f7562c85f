format: 1
name: compressor
description: A compressor fills a receiver through a cooler. The plant draws air, and a hose may leak.
time: continuous
sample_period: 0.01
inputs: [drive]                                       # % of full speed
outputs: [discharge_pressure, receiver_pressure]      # bar
states: [flow, p_discharge, p_receiver]
parameters:
  head: 0.28                                          # bar for each % of speed
  inertia: 0.5                                        # of the air in the duct
  friction: 4                                         # bar for a unit of flow
  cooler: 6                                           # bar/s that a unit of flow adds to it
  receiver: 1                                         # the same
  valve: 2                                            # flow for each bar between them
  demand: 0.3                                         # flow for each bar in the receiver
equations:
  A:
    - [-friction/inertia, -1/inertia, 0]
    - [cooler, -cooler*valve, cooler*valve]
    - [0, receiver*valve, -receiver*(valve + demand)]
  B: [[head/inertia], [0], [0]]
  C: [[0, 1, 0], [0, 0, 1]]
modes:
  loaded: {}
  unloaded: {parameters: {head: 0.15}}
  leaking: {parameters: {demand: demand + 0.2}}
noise:
  process_std: [1.0, 0.5, 0.2]
  sensor_std: [0.04, 0.02]
  process_bound: [1.74, 0.87, 0.35]
  sensor_bound: [0.07, 0.035]
initial: {state: [2.4, 9.1, 7.9], radius: [0.5, 0.5, 0.5]}
min_dwell: 3
state_bound: [15, 25, 25]
input_bound: [100]
