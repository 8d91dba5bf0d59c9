"""The NoopLoop LinkTrack driver: from serial bytes to stamped ranges."""
