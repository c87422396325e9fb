# The car is in a deep fade, and too slow alone. One epoch later its channel is usual again.
system: {local_computing: true, delay_weight: 10, rate_log_base: 2, subchannels: 20}
epoch_s: 0.025
waiting: true
epochs:
  - rsus: &rsus [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - &car {id: car, x_m: 50, y_m: 5.625, speed_mps: 18, cpu_hz: 2e9, kappa: 1.5e-29, v2i_fading: 1e-7,
         task: {deadline_s: 0.2, input_bits: [8e6], cycles: [9e8]}}
  - rsus: *rsus
    vehicles:
      - {<<: *car, x_m: 50.45, v2i_fading: 1, task: null}
