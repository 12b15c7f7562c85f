format: 1
name: fan
description: A DC motor that turns a fan. A closed damper unloads it, and a hot winding has more resistance.
time: continuous
sample_period: 0.001
inputs: [voltage]               # V
outputs: [current, speed]       # A, rad/s
states: [i, w]
parameters:
  R: 1.2                        # ohm
  L: 0.016                      # H
  k: 0.16                       # Nm/A
  J: 0.004                      # kg m^2
  drag: 0.01                    # Nm s
equations:
  A: [[-R/L, -k/L], [k/J, -drag/J]]
  B: [[1/L], [0]]
  C: [[1, 0], [0, 1]]
modes:
  normal: {}
  damper_closed: {parameters: {drag: 0.4*drag}}
  hot_winding: {parameters: {R: 1.12*R}}
noise:
  process_std: [20, 40]
  sensor_std: [0.2, 0.6]
  process_bound: [35, 70]
  sensor_bound: [0.35, 1.04]
initial: {state: [8.5, 136], radius: [2, 10]}
min_dwell: 0.4
state_bound: [60, 400]
input_bound: [48]
