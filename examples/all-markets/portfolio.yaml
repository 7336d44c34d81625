# A lake and a battery that trade day-ahead, intraday and aFRR. Everything here is invented.
name: all-markets
timezone: Europe/Paris
synthetic: true
period: {from: 2024-06-10, to: 2024-06-16}

market:
  preset: continental
  intraday:
    max_mw: 15
  reserves:
    afrr:                   # what is left out comes from the preset
      block_minutes: 60

plants:
  - name: lake
    surface_m2: 3000000
    level_min_m: 410
    level_max_m: 413
    level_start_m: 411.5
    power_max_mw: 50
    flow_max_m3s: 110
    spill_min_m3s: 2
    afrr_max_mw: 8

batteries:
  - name: battery
    power_mw: 10
    energy_mwh: 20
    start_mwh: 10
    efficiency: 0.88
    wear_per_mwh: 5
    afrr_max_mw: 4
