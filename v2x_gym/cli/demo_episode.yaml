# Three epochs of a junction approach, played by `v2x-gym demo`.
format: v2x-gym-episode/1
system: {subchannels: 40}
epochs:
  # The car can reach two helpers and the bike only one, and the truck is too heavy for either.
  - rsus: &rsus
      - {cpu_hz: 6e10, kappa: 1.5e-29}
      - {cpu_hz: 8e10, kappa: 1.2e-29}
    vehicles:
      - &van {id: van, x_m: 60, y_m: 1.875, speed_mps: 15, cpu_hz: 9e9, kappa: 1.2e-29}
      - &bus {id: bus, x_m: 140, y_m: 1.875, speed_mps: 12, cpu_hz: 8e9, kappa: 1.8e-29}
      - &car
        id: car
        x_m: 95
        y_m: 5.625
        speed_mps: 18
        cpu_hz: 4e9
        kappa: 1.4e-29
        task: {deadline_s: 0.2, input_bits: [9e6, 2e6, 5e6], cycles: [1e8, 5e8, 4e8]}
      - &bike
        id: bike
        x_m: 30
        y_m: 9.375
        speed_mps: 20
        cpu_hz: 3e9
        kappa: 1.1e-29
        task: {deadline_s: 0.2, input_bits: [14e6, 6e6, 1e6, 8e6], cycles: [1e8, 1e8, 3e8, 3e8]}
      - &truck
        id: truck
        x_m: 170
        y_m: 1.875
        speed_mps: 14
        cpu_hz: 2e9
        kappa: 1.6e-29
        task: {deadline_s: 0.2, input_bits: [12e6, 16e6], cycles: [8e8, 7e8]}
  # The van has a task of its own, so it cannot help.
  - rsus: *rsus
    vehicles:
      - {<<: *van, x_m: 63, task: {deadline_s: 0.2, input_bits: [4e6], cycles: [6e8]}}
      - {<<: *bus, x_m: 142.4}
      - {<<: *car, x_m: 98.6}
      - {<<: *bike, x_m: 34}
      - {<<: *truck, x_m: 172.8}
  # The truck has turned off, which leaves the band to the others.
  - rsus: *rsus
    vehicles:
      - {<<: *van, x_m: 66}
      - {<<: *bus, x_m: 144.8}
      - {<<: *car, x_m: 102.2, v2v_fading: {van: 0.05}}
      - {<<: *bike, x_m: 38}
