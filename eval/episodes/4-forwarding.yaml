# Forwarding past a full RSU. The first RSU has room for one request. The wire takes 10 ms a
# megabit, so the one with the small input goes on to the second RSU.
format: v2x-gym-episode/1
epochs:
  - rsus: [{cpu_hz: 8e9, kappa: 1.5e-29}, {cpu_hz: 6e10, kappa: 1.5e-29}]
    vehicles:
      - &heavy {id: large-input, x_m: 90, y_m: 1.875, speed_mps: 15, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [16e6, 14e6], cycles: [5e8, 5e8]}}
      - {<<: *heavy, id: small-input, x_m: 120,
         task: {deadline_s: 0.2, input_bits: [2e6, 14e6], cycles: [6e8, 5e8]}}
