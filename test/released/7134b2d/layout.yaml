frame_id: "map"
base_height: 0.0
anchors:
  0: [0.0, 0.0, 2.0]
  1: [7.999, 0.0, 2.2]  # surveyed, sigma 0.05 m
  2: [8.296, 6.017, 1.9]  # surveyed, sigma 0.06 m
  3: [-0.221, 6.185, 2.3]  # surveyed, sigma 0.06 m
tags:
  0: [0.2, 0.2, 0.3]
  1: [-0.2, -0.2, 0.3]
