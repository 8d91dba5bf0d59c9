# measured = true + offset + slope * true + bearing terms + noise, in metres
version: 1
links:
  - {tag: 0, anchor: 0, offset: 0.165620, slope: 0.000000, sigma: 0.035334}
  - {tag: 0, anchor: 1, offset: 0.129489, slope: 0.000000, sigma: 0.038434}
  - {tag: 0, anchor: 2, offset: 0.150304, slope: 0.000000, sigma: 0.039037}
  - {tag: 0, anchor: 3, offset: 0.155547, slope: 0.000000, sigma: 0.039243}
  - {tag: 1, anchor: 0, offset: 0.152581, slope: 0.000000, sigma: 0.036088}
  - {tag: 1, anchor: 1, offset: 0.139404, slope: 0.000000, sigma: 0.036517}
  - {tag: 1, anchor: 2, offset: 0.155888, slope: 0.000000, sigma: 0.036277}
  - {tag: 1, anchor: 3, offset: 0.162057, slope: 0.000000, sigma: 0.041328}
error_scale: {position: 2.219, yaw: 1.000}
layout:  # as it was at the fit; only used to notice a change
  base_height: 0.000000
  swap_roles: false
  anchors:
    0: [0.000000, 0.000000, 2.000000]
    1: [7.999000, 0.000000, 2.200000]
    2: [8.296000, 6.017000, 1.900000]
    3: [-0.221000, 6.185000, 2.300000]
  tags:
    0: [0.200000, 0.200000, 0.300000]
    1: [-0.200000, -0.200000, 0.300000]
