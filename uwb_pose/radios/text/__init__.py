"""The radios that print lines of text. Each module has one `RADIO`."""
