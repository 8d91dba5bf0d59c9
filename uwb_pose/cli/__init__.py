"""The `uwb-pose` command: one module for each subcommand."""
