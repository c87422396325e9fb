# Matching first loses to the RSU. The van can just help, over a slow link and at high speed, so
# the paper's method pairs them. The idle RSU would do the task for a third of the energy.
format: v2x-gym-episode/1
epochs:
  - rsus: [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - {id: van, x_m: 150, y_m: 1.875, speed_mps: 15, cpu_hz: 1e10, kappa: 1.8e-29}
      - {id: car, x_m: 90, y_m: 5.625, speed_mps: 18, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [8e6, 12e6], cycles: [5e8, 4e8]}}
