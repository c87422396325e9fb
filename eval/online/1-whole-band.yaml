# Taking the whole band starves the next arrival. The first upload is too large for one epoch, and
# alone it is cheapest on all subchannels. Then none is free when the second request comes.
format: v2x-gym-episode/1
epoch_s: 0.04
system: {subchannels: 10, subchannel_hz: 2e6}
epochs:
  - rsus: &rsus [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - &car {id: first, x_m: 80, y_m: 1.875, speed_mps: 15, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [16e6], cycles: [6e8]}}
  - rsus: *rsus
    vehicles:
      - {<<: *car, id: second, x_m: 110, task: {deadline_s: 0.2, input_bits: [4e6], cycles: [6e8]}}
