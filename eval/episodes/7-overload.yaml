# Overload. The only RSU has 15 GHz. `heavy` comes first and would fit, but serving it leaves room
# for just one of the others. Dropping it on purpose serves all three.
format: v2x-gym-episode/1
epochs:
  - rsus: [{cpu_hz: 1.5e10, kappa: 1.5e-29}]
    vehicles:
      - &heavy {id: heavy, x_m: 70, y_m: 1.875, speed_mps: 15, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [6e6], cycles: [16e8]}}
      - &light {<<: *heavy, id: light-1, x_m: 90,
         task: {deadline_s: 0.2, input_bits: [6e6], cycles: [8e8]}}
      - {<<: *light, id: light-2, x_m: 110}
      - {<<: *light, id: light-3, x_m: 130}
