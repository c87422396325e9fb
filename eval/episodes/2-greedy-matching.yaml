# A matching that greedy choice gets wrong. The first request's best helper is `middle`, but if it
# takes it, the other two are left with `front` between them. It must settle for `rear`.
format: v2x-gym-episode/1
system: {subchannels: 0}  # no RSU tier
epochs:
  - rsus: [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - {id: rear, x_m: 10, y_m: 1.875, speed_mps: 15, cpu_hz: 8e9, kappa: 1.8e-29}
      - {id: middle, x_m: 100, y_m: 1.875, speed_mps: 15, cpu_hz: 1e10, kappa: 1.1e-29}
      - {id: front, x_m: 160, y_m: 1.875, speed_mps: 15, cpu_hz: 9e9, kappa: 1.4e-29}
      - &first {id: first, x_m: 65, y_m: 5.625, speed_mps: 18, cpu_hz: 3e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [3e6], cycles: [9e8]}}
      - {<<: *first, id: second, x_m: 125, task: {deadline_s: 0.2, input_bits: [3e6], cycles: [8e8]}}
      - {<<: *first, id: third, x_m: 135, task: {deadline_s: 0.2, input_bits: [3e6], cycles: [7e8]}}
