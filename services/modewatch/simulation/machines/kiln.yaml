format: 1
name: kiln
description: A laboratory kiln at 20 degrees of ambient, with a vent and a door. The lining has no sensor.
time: continuous
sample_period: 0.1
inputs: [power]                 # % of full power
outputs: [element, chamber]     # degrees Celsius
states: [t_element, t_chamber, t_lining]
modes:
  closed:
    A: [[-0.25, 0.25, 0], [0.2, -0.34, 0.12], [0, 0.02, -0.03]]
    B: &heating [[0.3], [0], [0]]
    C: &thermocouples [[1, 0, 0], [0, 1, 0]]
    state_offset: [0, 0.4, 0.2]
  venting:
    A: [[-0.25, 0.25, 0], [0.2, -0.355, 0.12], [0, 0.02, -0.03]]
    B: *heating
    C: *thermocouples
    state_offset: [0, 0.7, 0.2]
  door_open:
    A: [[-0.28, 0.25, 0], [0.2, -0.38, 0.12], [0, 0.02, -0.03]]
    B: *heating
    C: *thermocouples
    state_offset: [0.6, 1.2, 0.2]
noise:
  process_std: [1.0, 0.8, 0.1]
  sensor_std: [0.6, 0.4]
  process_bound: [1.74, 1.39, 0.174]
  sensor_bound: [1.04, 0.7]
initial: {state: [266, 197, 139], radius: [10, 10, 10]}
min_dwell: 20
state_bound: [900, 900, 900]
input_bound: [100]
