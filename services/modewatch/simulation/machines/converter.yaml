format: 1
name: converter
description: The averaged output stage of a buck converter, under two loads, or with a capacitor that has aged.
time: continuous
sample_period: 0.0005
inputs: [bridge_voltage]        # V
outputs: [output_voltage]       # V
states: [i_inductor, v_capacitor]
modes:
  light_load:     {A: [[-40, -200], [500, -50]], B: [[200], [0]], C: [[0, 1]]}
  heavy_load:     {A: [[-40, -200], [500, -125]], B: [[200], [0]], C: [[0, 1]]}
  aged_capacitor: {A: [[-40, -200], [700, -70]], B: [[200], [0]], C: [[0, 1]]}
noise:
  process_std: [40, 60]
  sensor_std: [0.1]
  process_bound: [70, 104]
  sensor_bound: [0.174]
initial: {state: [1.6, 16], radius: [1, 2]}
min_dwell: 0.25
state_bound: [80, 120]
input_bound: [24]
