format: 1
name: heater
time: discrete
sample_period: 1
inputs: []
outputs: [power]
states: [ripple]
modes:
  idle: {A: [[0.5]], C: [[1]], output_offset: [1]}
  heating: {A: [[0.5]], C: [[1]], output_offset: [9]}
noise: {process_std: [0.1], sensor_std: [0.1]}
