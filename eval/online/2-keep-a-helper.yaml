# Keeping a helper free pays. The van is a little cheaper for the first request than the RSU is.
# But the second request cannot reach the RSU, and has only the van.
format: v2x-gym-episode/1
epoch_s: 0.04
epochs:
  - rsus: &rsus [{cpu_hz: 9e10, kappa: 2e-29}]
    vehicles:
      - &van {id: van, x_m: 60, y_m: 1.875, speed_mps: 15, cpu_hz: 9e9, kappa: 1e-29}
      - &car {id: first, x_m: 50, y_m: 5.625, speed_mps: 18, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [1e6], cycles: [8e8]}}
  - rsus: *rsus
    vehicles:
      - {<<: *van, x_m: 60.6}
      - {<<: *car, id: second, x_m: 70, v2i_fading: 1e-12}
