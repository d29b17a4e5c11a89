format: 1
time_unit: s
model:
  kind: cluster
  servers: 12
  repair_crews: 1
  arrival_rate: 300/h
  service_time: 60
  uptime: 2 h
  repair_time: {weights: [0.8, 0.2], means: [2 min, 20 min]}
  server_price: 100
