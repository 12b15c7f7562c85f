format: 1
name: converter
description: The averaged output stage of a buck converter, under two loads, or with a capacitor that has aged.
time: continuous
sample_period: 0.0005
inputs: [bridge_voltage]        # V
outputs: [output_voltage]       # V
states: [i_inductor, v_capacitor]
parameters:
  L: 0.005                      # H
  r: 0.2                        # ohm, of the inductor
  C: 0.002                      # F
  load: 10                      # ohm
equations:
  A: [[-r/L, -1/L], [1/C, -1/(load*C)]]
  B: [[1/L], [0]]
  C: [[0, 1]]
modes:
  light_load: {}
  heavy_load: {parameters: {load: 4}}
  aged_capacitor: {parameters: {C: C/1.4}}
noise:
  process_std: [40, 60]
  sensor_std: [0.1]
  process_bound: [70, 104]
  sensor_bound: [0.174]
initial: {state: [1.6, 16], radius: [1, 2]}
min_dwell: 0.25
state_bound: [80, 120]
input_bound: [24]
