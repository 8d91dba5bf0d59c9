"""Files of poses, odometry and turn rates."""
