"""The method of the paper: its vehicle tier, and then its RSU tier."""
