# An example: a hall of 10 by 7 m with six anchors, and a robot with three tags.
# Copy it and enter your own measurements, in metres.

frame_id: map      # the frame of the anchors' positions
base_height: 0.1   # z of the robot's base frame in that frame
swap_roles: false  # true where devices in the anchor role ride on the robot

anchors:  # device id: [x, y, z] in frame_id
  0: [-5.0, -3.5, 2.0]
  1: [0.0, -3.6, 1.6]
  2: [5.0, -3.5, 2.0]
  3: [5.0, 3.5, 1.7]
  4: [0.0, 3.6, 2.1]
  5: [-5.0, 3.5, 1.7]

tags:  # device id: [x, y, z] in the base frame; x is forward and y is left
  0: [0.30, 0.00, 0.40]
  1: [-0.20, 0.22, 0.40]
  2: [-0.20, -0.22, 0.40]
