# A cut at a small intermediate. The third subtask needs only 1 Mb, so the car runs the first two
# itself and uploads little. Sending the whole task (enm) costs more than twice as much.
format: v2x-gym-episode/1
system: {subchannels: 0}  # no RSU tier
epochs:
  - rsus: [{cpu_hz: 9e10, kappa: 1.5e-29}]
    vehicles:
      - {id: van, x_m: 60, y_m: 1.875, speed_mps: 15, cpu_hz: 1e10, kappa: 1.2e-29}
      - {id: car, x_m: 40, y_m: 5.625, speed_mps: 18, cpu_hz: 4e9, kappa: 1.4e-29,
         task: {deadline_s: 0.2, input_bits: [9e6, 15e6, 1e6, 12e6], cycles: [1e8, 1e8, 5e8, 3e8]}}
