# Ranges measured at one time. Entry i of every array belongs to the same link.
# The arrays are parallel because nested messages are slow in rclpy.

# The stamp is the time of the measurement. The frame is not used.
std_msgs/Header header

uint32[] tag             # id of the device on the robot
uint32[] anchor          # id of the fixed device
float32[] range          # m

# Each of these is empty when unknown.
float32[] sigma          # m, standard deviation of the range
float32[] first_path_db  # signal level of the first path
float32[] received_db    # signal level of all paths
