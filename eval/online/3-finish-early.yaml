# Finishing early makes room. The first task is cheapest if it takes all its 200 ms. But the second
# arrives after 120 ms and needs nearly the whole RSU. So the first should run faster, and be gone.
format: v2x-gym-episode/1
epoch_s: 0.04
epochs:
  - rsus: &rsus [{cpu_hz: 7e9, kappa: 1.5e-29}]
    vehicles:
      - &car {id: first, x_m: 80, y_m: 1.875, speed_mps: 15, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [2e6], cycles: [6e8]}}
  - {rsus: *rsus, vehicles: []}
  - {rsus: *rsus, vehicles: []}
  - rsus: *rsus
    vehicles:
      - {<<: *car, id: second, x_m: 110, task: {deadline_s: 0.2, input_bits: [2e6], cycles: [12e8]}}
