# A station with two unlike turbines on one penstock, which shares its line with a wind farm. Everything is invented.
name: real-station
timezone: Europe/Paris
synthetic: true
period: {from: 2024-06-10, to: 2024-06-16}   # the series last until 2024-07-09
plants:
  - name: falls
    surface_m2: 900000
    level_min_m: 318
    level_max_m: 321
    level_start_m: 319.5
    power_max_mw: 30
    flow_max_m3s: 60
    spill_min_m3s: 1
    fcr_max_mw: 3
    flow_max_by_level: [[318, 48], [319, 60]]               # level in m, the most m3/s that the intake takes
    head:
      nominal_m: 58
      tailwater_curve: [[0, 259.5], [30, 260.6], [60, 261.3], [200, 263.5]]   # outflow in m3/s, level in m
    penstocks:
      - {name: tunnel, units: [big, small], friction_m: 2}
    units:
      - name: big
        flow_min_m3s: 12
        flow_max_m3s: 42
        forbidden_m3s: [[19, 26]]                           # it vibrates here
        start_cost: 150
        least_up_minutes: 60
        least_down_minutes: 30
        efficiency:                                         # a hill chart: net head in m, flow in m3/s, efficiency
          - [54, 12, 0.74]
          - [54, 26, 0.89]
          - [54, 34, 0.925]
          - [54, 42, 0.9]
          - [61, 12, 0.75]
          - [61, 26, 0.895]
          - [61, 36, 0.935]
          - [61, 42, 0.92]
      - name: small
        flow_min_m3s: 4
        flow_max_m3s: 18
        start_cost: 50
        efficiency: [[4, 0.78], [9, 0.89], [14, 0.91], [18, 0.89]]   # flow in m3/s, efficiency
renewables:
  - {name: moor-wind, capacity_mw: 20}
connections:
  - {name: valley-line, assets: [falls, moor-wind], export_max_mw: 38}
