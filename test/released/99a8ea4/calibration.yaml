# measured = true + offset + slope * true + bearing terms + noise, in metres
version: 1
links:
  - {tag: 0, anchor: 0, offset: 0.086573, slope: 0.009879, sigma: 0.020227}
  - {tag: 0, anchor: 1, offset: 0.105828, slope: 0.009879, sigma: 0.020299}
  - {tag: 0, anchor: 2, offset: 0.102185, slope: 0.009879, sigma: 0.019872}
  - {tag: 0, anchor: 3, offset: 0.098578, slope: 0.009879, sigma: 0.019799}
  - {tag: 0, anchor: 4, offset: 0.107670, slope: 0.009879, sigma: 0.021271}
  - {tag: 0, anchor: 5, offset: 0.120428, slope: 0.009879, sigma: 0.020594}
  - {tag: 1, anchor: 0, offset: 0.085512, slope: 0.009879, sigma: 0.019883}
  - {tag: 1, anchor: 1, offset: 0.105806, slope: 0.009879, sigma: 0.019852}
  - {tag: 1, anchor: 2, offset: 0.101178, slope: 0.009879, sigma: 0.019464}
  - {tag: 1, anchor: 3, offset: 0.097644, slope: 0.009879, sigma: 0.020191}
  - {tag: 1, anchor: 4, offset: 0.106154, slope: 0.009879, sigma: 0.021037}
  - {tag: 1, anchor: 5, offset: 0.120632, slope: 0.009879, sigma: 0.019966}
  - {tag: 2, anchor: 0, offset: 0.084604, slope: 0.009879, sigma: 0.020426}
  - {tag: 2, anchor: 1, offset: 0.106458, slope: 0.009879, sigma: 0.020259}
  - {tag: 2, anchor: 2, offset: 0.102065, slope: 0.009879, sigma: 0.020262}
  - {tag: 2, anchor: 3, offset: 0.099729, slope: 0.009879, sigma: 0.020292}
  - {tag: 2, anchor: 4, offset: 0.106567, slope: 0.009879, sigma: 0.020950}
  - {tag: 2, anchor: 5, offset: 0.120027, slope: 0.009879, sigma: 0.020402}
tag_bearing:
  0:
    cos: [0.062656, 0.000185]
    sin: [-0.000283, 0.032378]
  1:
    cos: [0.034240, -0.000153]
    sin: [-0.052840, 0.032454]
  2:
    cos: [-0.025802, -0.000920]
    sin: [-0.055720, 0.032753]
anchor_bearing:
  0:
    cos: [-0.037226]
    sin: [0.008939]
  1:
    cos: [-0.029623]
    sin: [0.037093]
  2:
    cos: [0.022732]
    sin: [0.046077]
  3:
    cos: [0.047212]
    sin: [0.006816]
  4:
    cos: [0.035883]
    sin: [-0.033236]
  5:
    cos: [-0.031540]
    sin: [-0.036134]
error_scale: {position: 0.942, yaw: 0.916}
layout:  # as it was at the fit; only used to notice a change
  base_height: 0.100000
  swap_roles: false
  anchors:
    0: [-5.000000, -3.500000, 2.000000]
    1: [0.000000, -3.600000, 1.600000]
    2: [5.000000, -3.500000, 2.000000]
    3: [5.000000, 3.500000, 1.700000]
    4: [0.000000, 3.600000, 2.100000]
    5: [-5.000000, 3.500000, 1.700000]
  tags:
    0: [0.300000, 0.000000, 0.400000]
    1: [-0.200000, 0.220000, 0.400000]
    2: [-0.200000, -0.220000, 0.400000]
