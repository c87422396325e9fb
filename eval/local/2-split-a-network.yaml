# AlexNet, layer by layer, at 8 bits a value and one cycle for each multiply-accumulate. The link is
# narrow, and the second layer's input is a third of the picture. So the car runs the first layer.
system: {local_computing: true, delay_weight: 10, rate_log_base: 2, max_bits_per_s_hz: 7.4063, subchannels: 1}
epochs:
  - rsus: [{cpu_hz: 9e10, kappa: 1e-29, weight: 0.1}]
    vehicles:
      - id: car
        x_m: 50
        y_m: 5.625
        speed_mps: 18
        cpu_hz: 3e9
        kappa: 1.5e-29
        task:
          deadline_s: 0.3
          input_bits: [1204224, 373248, 259584, 519168, 346112, 73728, 32768, 32768]
          cycles: [70276800, 223948800, 112140288, 149520384, 99680256, 37748736, 16777216, 4096000]
