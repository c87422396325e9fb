format: v2x-gym-scenario/1
preset: congested
vehicles: 9
rsu_cpu_hz: [5e10, 7e10]
system: {subchannels: 30}
workloads:
  - {profile: profile-1.json, deadline_s: 0.1}
