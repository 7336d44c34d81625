# forebay study examples/river-cascade/study.yaml examples/river-cascade --out results/study
title: What would change the river cascade's week?
variants:
  - name: as it is
  - name: no FCR
    fcr: false
  - name: upper pond 0.5 m higher
    portfolio:
      plants:
        upper-lock: {level_max_m: 142.7}
  - name: a fifth less water
    scale: {inflow.upper-lock: 0.8, inflow.lower-lock: 0.8}
  - name: lower plant half out for a day
    outages:
      - {plant: lower-lock, start: 2024-06-11 06:00, end: 2024-06-12 06:00, unavailable_share: 0.5}
