"""From the bytes of a serial port to stamped ranges."""
