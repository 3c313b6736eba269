# Detectors for the made-up crossroads of site.yaml. Add this section to a site file to use `edge-agent fuse`:
#   cat config/site.yaml config/sensors.yaml > site.yaml
# docs/how-to/count-from-detectors.md explains it. Detectors are named as your events name them; in a controller's log, by channel.

sensors:
  # One short detector in each lane at the stop bar, with the movements that the lane allows.
  stop_bar:
    1: EBL
    2: EBT
    3: [EBT, EBR]              # a shared lane
    4: WBL
    5: WBT
    6: [WBT, WBR]
    7: NBL
    8: NBT
    9: [NBT, NBR]
    10: SBL
    11: SBT
    12: [SBT, SBR]

  # One in each lane that leaves the junction, with every movement that can end there.
  # Only shared lanes need these.
  departure:
    21: &east [EBT, NBR, SBL]
    22: *east
    23: &west [WBT, SBR, NBL]
    24: *west
    25: &north [NBT, WBR, EBL]
    26: *north
    27: &south [SBT, EBR, WBL]
    28: *south

  # signal: 7241               # its id, where logs hold several signals

  # The rest are the defaults.
  right_turn_on_red: true
  # settle_seconds: 60         # how long after an interval's end it is counted
  max_silence_seconds: 600     # with no event of any kind for longer, the feed is down
  min_headway_seconds: 0.8     # pulses closer than this are one vehicle
  min_gap_seconds: 0.25        # and so is a pulse that drops out for less than this
