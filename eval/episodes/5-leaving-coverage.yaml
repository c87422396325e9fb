# A vehicle leaves coverage. In the second epoch `leaver` has 12 ms left, and needs most of the
# band to finish its upload. In the third it is gone, and no longer a request.
format: v2x-gym-episode/1
epochs:
  - rsus: &rsus [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - &leaver {id: leaver, x_m: 195.76, y_m: 1.875, speed_mps: 20, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [10e6], cycles: [7e8]}}
      - &stayer {id: stayer, x_m: 100, y_m: 5.625, speed_mps: 15, cpu_hz: 2e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [14e6], cycles: [1e9]}}
  - {rsus: *rsus, vehicles: [{<<: *leaver, x_m: 199.76}, {<<: *stayer, x_m: 103}]}
  - {rsus: *rsus, vehicles: [{<<: *leaver, x_m: 203.76}, {<<: *stayer, x_m: 106}]}
