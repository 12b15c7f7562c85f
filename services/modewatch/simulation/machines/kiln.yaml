format: 1
name: kiln
description: A laboratory kiln at 20 degrees of ambient, with a vent and a door. The lining has no sensor.
time: continuous
sample_period: 0.1
inputs: [power]                 # % of full power
outputs: [element, chamber]     # degrees Celsius
states: [t_element, t_chamber, t_lining]
parameters:
  heating: 120                  # W for each % of power
  element: 400                  # heat capacities, J/K
  chamber: 500
  lining: 3000
  to_chamber: 100               # conductances, W/K
  to_lining: 60
  wall: 30
  vent: 10
  glow: 0                       # from the element straight out
equations:
  A:
    - [-(to_chamber + glow)/element, to_chamber/element, 0]
    - [to_chamber/chamber, -(to_chamber + to_lining + vent)/chamber, to_lining/chamber]
    - [0, to_lining/lining, -(to_lining + wall)/lining]
  B: [[heating/element], [0], [0]]
  C: [[1, 0, 0], [0, 1, 0]]
  state_offset: [20*glow/element, 20*vent/chamber, 20*wall/lining]
modes:
  closed: {}
  venting: {parameters: {vent: 17.5}}
  door_open: {parameters: {vent: 30, glow: 12}}
noise:
  process_std: [1.0, 0.8, 0.1]
  sensor_std: [0.6, 0.4]
  process_bound: [1.74, 1.39, 0.174]
  sensor_bound: [1.04, 0.7]
initial: {state: [266, 197, 139], radius: [10, 10, 10]}
min_dwell: 20
state_bound: [900, 900, 900]
input_bound: [100]
