# A starter case. The plant is invented, and so are the prices and the river in series/.
# Put in your own figures, then: forebay check FOLDER, and forebay replay FOLDER --out result
format_version: 1
name: my-river
timezone: Europe/Paris        # of the plants' local days and times
synthetic: true               # marks reports as invented; remove it once the plant and the series are real
period:                       # the local days to replay, inclusive; every series must cover them
  from: 2025-06-02
  to: 2025-06-08

market:
  currency: EUR               # a price file that states another is refused
  day_ahead_minutes: 60       # the auction's products: 15, 30 or 60
  # preset: continental       # the auctions' gates; or nordic, iberian, swiss
  imbalance_alpha: 0.25       # being short costs p + alpha |p|, being long earns p - alpha |p|
  volume_tick_mw: 0.1         # bids are multiples of this; set 0 for a plant of a few kW

plants:
  - name: weir                # its pond's own inflow is series/inflow.weir.csv, in m3/s
    surface_m2: 2000000       # of the pond
    level_min_m: 236          # the band that the level must stay in
    level_max_m: 238
    level_start_m: 237
    power_max_mw: 64          # at flow_max_m3s
    flow_max_m3s: 380         # through the turbines
    flow_min_m3s: 30          # optional: the least that the turbines take
    spill_min_m3s: 10         # optional: the environmental flow, past the turbines
    ramp_m3s_per_hour: 240    # optional: how fast the turbines' flow may change
    # fcr_max_mw: 3           # to sell FCR; needs series/fcr_price.csv
    # downstream: lower       # the pond that this plant's water reaches
    # delay_minutes: 45       # and how long it takes to get there

  # - name: lower             # a pond with no inflow series has only the water from upstream
  #   surface_m2: 1400000
  #   level_min_m: 217
  #   level_max_m: 218.5
  #   level_start_m: 217.8
  #   power_max_mw: 42
  #   flow_max_m3s: 400

# renewables:                 # wind and solar
#   - name: wind              # needs series/output.wind.csv, in MW
#     capacity_mw: 45

# batteries:
#   - name: battery
#     power_mw: 10
#     energy_mwh: 20
#     start_mwh: 10
#     efficiency: 0.88        # of a round trip

# A series may be any file that `forebay read` takes, such as series/price.xml from ENTSO-E.
# Where a file leaves something open, `forebay check` names the option to put here:
# files:
#   series/inflow.weir.csv: {timezone: Europe/Paris, unit: l/s}

# Optional files:
#   forecasts/inflow.weir.csv   issued_at,time,value; without it, forecasts are made from the past
#   outages.csv                 plant,start,end,unavailable_share, and optionally unit and announced_at
#   limits.csv                  plant,limit,start,end,value; what a licence or a repair demands for a time
