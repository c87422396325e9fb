# Too few subchannels. Four requests meet two subchannels and one helper. The helper takes the
# request that it can reach, and of the other three the dearest is missed.
format: v2x-gym-episode/1
system: {subchannels: 2, subchannel_hz: 2e7}
epochs:
  - rsus: [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - {id: van, x_m: 10, y_m: 1.875, speed_mps: 15, cpu_hz: 9e9, kappa: 1.2e-29}
      - &near {id: near-van, x_m: 30, y_m: 5.625, speed_mps: 18, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [4e6], cycles: [8e8]}}
      - {<<: *near, id: light, x_m: 100, task: {deadline_s: 0.2, input_bits: [6e6], cycles: [6e8]}}
      - {<<: *near, id: medium, x_m: 120, task: {deadline_s: 0.2, input_bits: [8e6], cycles: [9e8]}}
      - {<<: *near, id: heavy, x_m: 140, task: {deadline_s: 0.2, input_bits: [9e6], cycles: [14e8]}}
