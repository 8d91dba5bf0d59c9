"""From trusted ranges to poses."""
