# A convoy over many epochs. Both trucks have a task in every epoch. An efficient bus comes the
# other way, and the help passes from the RSU to the bus for `lead`, and then for `tail`.
format: v2x-gym-episode/1
system: {v2v_range_m: 30}
epochs:
  - rsus: &rsus [{cpu_hz: 9e10, kappa: 2e-29}]
    vehicles:
      - &lead {id: lead, x_m: 90, y_m: 1.875, speed_mps: 25, cpu_hz: 3e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [5e6, 1e6], cycles: [1e8, 9e8]}}
      - &tail {<<: *lead, id: tail, x_m: 30}
      - &bus {id: bus, x_m: 145, y_m: 9.375, speed_mps: -25, cpu_hz: 9e9, kappa: 1e-29}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 95}, {<<: *tail, x_m: 35}, {<<: *bus, x_m: 140}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 100}, {<<: *tail, x_m: 40}, {<<: *bus, x_m: 135}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 105}, {<<: *tail, x_m: 45}, {<<: *bus, x_m: 130}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 110}, {<<: *tail, x_m: 50}, {<<: *bus, x_m: 125}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 115}, {<<: *tail, x_m: 55}, {<<: *bus, x_m: 120}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 120}, {<<: *tail, x_m: 60}, {<<: *bus, x_m: 115}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 125}, {<<: *tail, x_m: 65}, {<<: *bus, x_m: 110}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 130}, {<<: *tail, x_m: 70}, {<<: *bus, x_m: 105}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 135}, {<<: *tail, x_m: 75}, {<<: *bus, x_m: 100}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 140}, {<<: *tail, x_m: 80}, {<<: *bus, x_m: 95}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 145}, {<<: *tail, x_m: 85}, {<<: *bus, x_m: 90}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 150}, {<<: *tail, x_m: 90}, {<<: *bus, x_m: 85}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 155}, {<<: *tail, x_m: 95}, {<<: *bus, x_m: 80}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 160}, {<<: *tail, x_m: 100}, {<<: *bus, x_m: 75}]}
  - {rsus: *rsus, vehicles: [{<<: *lead, x_m: 165}, {<<: *tail, x_m: 105}, {<<: *bus, x_m: 70}]}
