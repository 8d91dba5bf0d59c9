"""What a measurement should read, with its Jacobians."""
