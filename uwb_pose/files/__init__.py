"""Reading text, tables and YAML as people save them, and writing outputs safely."""
