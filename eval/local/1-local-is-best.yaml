# The task is light, and its input is a large picture. Sending it costs more than computing it.
system: {local_computing: true, delay_weight: 10, rate_log_base: 2, max_bits_per_s_hz: 7.4063, subchannels: 20}
epochs:
  - rsus: [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - {id: van, x_m: 70, y_m: 1.875, speed_mps: 15, cpu_hz: 9e9, kappa: 1.5e-29}
      - {id: car, x_m: 50, y_m: 5.625, speed_mps: 18, cpu_hz: 5e9, kappa: 1.5e-29,
         task: {deadline_s: 0.2, input_bits: [1.2e7], cycles: [2e8]}}
