cycles: [1000000.0, 333333333.3333333]
deadline_s: 0.1
epoch_s: 0.02702702702702703
epochs: 11
fading: rayleigh
input_bits: [1000000.0, 8000000.0]
online: true
rsu_cpu_hz: [60000000000.0, 120000000000.0]
rsus: 2
source_share: 1.0
subtasks: 3
system: {delay_weight: 0, miss_penalty_j: 10000.0, subchannels: 150}
task_probability: 0.5675675675675675
trace: ../../eval/traces/highway.xml.gz
