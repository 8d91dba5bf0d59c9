"""Text, tables and YAML as people save them, and outputs that lose nothing."""
